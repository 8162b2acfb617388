"""What the daemon names through a feed, in simulated time. Every message passes Mosquitto."""

from contextlib import closing

import pytest

from service.lab.logfiles import read_pack_log
from sim.server.bms.bridges import FORMATS
from tests.feeds.relay import Relay
from tests.feeds.watcher import DEFECTS, watch_log, watch_plant
from tests.sampling import LONG
from tests.service.telemetry.brokers import Broker

pytestmark = pytest.mark.slow

LEAK = "cell-leaking", 3


@pytest.fixture
def relay(tmp_path):
    lines = "allow_anonymous true", "set_tcp_nodelay true"
    with (
        Broker("mosquitto", tmp_path, lines=lines) as broker,
        closing(Relay(broker.start().port)) as relay,
    ):
        yield relay


def test_six_days_show_the_aged_packs_three_cells(relay):
    assert watch_plant("bsc", 6, carry=relay).raised.keys() == DEFECTS


@LONG
@pytest.mark.parametrize("kind", FORMATS)
def test_a_month_shows_them_and_nothing_else(relay, kind):
    """With the cells once a minute, as a month of the faster bridges' own periods takes hours."""
    turn_s = {"battery-emulator": 5, "diybms": 30}.get(kind, 60)
    watcher = watch_plant(kind, 30, turn_s, carry=relay)
    assert watcher.raised.keys() == watcher.standing == DEFECTS


@LONG
@pytest.mark.parametrize(
    "kind", [kind for kind in FORMATS if kind not in ("bsc", "battery-emulator")]
)
def test_half_a_day_at_the_bridges_own_period_shows_all_but_the_leak(relay, kind):
    assert watch_plant(kind, 0.5, carry=relay).raised.keys() == DEFECTS - {LEAK}


def played(shared, relay, name, capacity_ah):
    """A parked car sends nothing, so its feed is rightly stale."""
    log = read_pack_log(shared / f"data/packs/{name}.csv.gz")
    watcher = watch_log("battery-emulator", log, capacity_ah, relay)
    return watcher.raised.keys() - {("feed-stale", None)}, watcher.standing


def test_the_shorted_cell_of_a_car_is_named_and_no_other(shared, relay):
    raised, standing = played(shared, relay, "car-89s-short/sixteen_weeks", 115)
    assert raised == standing == {("cell-leaking", 83)}


@LONG
def test_a_healthy_car_has_no_fault(shared, relay):
    assert played(shared, relay, "car-96s/drive_and_fast_charge", 110) == (set(), set())
