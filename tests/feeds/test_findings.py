"""What the daemon names through a feed, in simulated time."""

import pytest

from service.lab.logfiles import read_pack_log
from sim.server.bms.bridges import FORMATS
from tests.feeds.watcher import DEFECTS, watch_log, watch_plant
from tests.sampling import LONG

pytestmark = pytest.mark.slow

LEAK = "cell-leaking", 3


def test_a_week_shows_the_aged_packs_three_cells():
    assert watch_plant("bsc", 7).raised.keys() == DEFECTS


@LONG
@pytest.mark.parametrize("kind", FORMATS)
def test_a_month_shows_them_and_nothing_else(kind):
    """With the cells once a minute, as a month of the faster bridges' own periods takes hours."""
    turn_s = {"battery-emulator": 5, "diybms": 30}.get(kind, 60)
    watcher = watch_plant(kind, 30, turn_s)
    assert watcher.raised.keys() == watcher.standing == DEFECTS


@LONG
@pytest.mark.parametrize(
    "kind", [kind for kind in FORMATS if kind not in ("bsc", "battery-emulator")]
)
def test_half_a_day_at_the_bridges_own_period_shows_all_but_the_leak(kind):
    assert watch_plant(kind, 0.5).raised.keys() == DEFECTS - {LEAK}


def played(shared, name, capacity_ah):
    """A parked car sends nothing, so its feed is rightly stale."""
    watcher = watch_log(
        "battery-emulator", read_pack_log(shared / f"data/packs/{name}.csv.gz"), capacity_ah
    )
    return watcher.raised.keys() - {("feed-stale", None)}, watcher.standing


def test_the_shorted_cell_of_a_car_is_named_and_no_other(shared):
    raised, standing = played(shared, "car-89s-short/sixteen_weeks", 115)
    assert raised == standing == {("cell-leaking", 83)}


@LONG
def test_a_healthy_car_has_no_fault(shared):
    assert played(shared, "car-96s/drive_and_fast_charge", 110) == (set(), set())
