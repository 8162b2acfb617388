"""Every chip and every current sensor balances a pack."""

import numpy as np
import pytest

from sim.plant.faults import Injection
from sim.plant.scenario import Scenario, load_scenario
from sim.runs.rig import Rig, simulate


def small_pack(monitor=None, **tables):
    demo = load_scenario("demo-12s").model_dump(exclude_unset=True)
    demo["monitor"] |= monitor or {}
    cells = sum(map(len, demo["monitor"]["channels"]))
    soc_pct = np.full(cells, 60.0)
    soc_pct[[0, cells // 2, -1]] = 64, 57, 56
    demo["plant"]["soc_pct"] = soc_pct.tolist()
    for table, keys in tables.items():
        demo[table] = demo.get(table, {}) | keys if isinstance(keys, dict) else keys
    return Scenario.model_validate(demo)


def balanced(scenario):
    result = simulate(scenario)
    assert result.balanced and result.final_gap_pct <= 1 and not result.faults
    return result


def channels(*counts):
    return [list(range(1, count + 1)) for count in counts]


@pytest.mark.parametrize(
    "monitor",
    [
        {"chip": "ltc6804", "channels": channels(12, 7)},
        {"chip": "ltc6804", "channels": channels(12, 7), "addresses": [3, 9]},
        {"chip": "ltc6811", "channels": [[1, 2, 3, 7, 8], [1, 2, 7, 8]]},
        {"chip": "ltc6811", "channels": channels(5, 12), "addresses": [0, 15]},
        {"chip": "ltc6812", "channels": channels(15, 8)},
        {"chip": "ltc6813", "channels": channels(18, 10)},
        {"chip": "ltc6803", "channels": channels(12, 6)},
    ],
    ids=lambda monitor: monitor["chip"] + ("-addressed" if "addresses" in monitor else ""),
)
def test_each_chip(monitor):
    balanced(small_pack(monitor))


@pytest.mark.parametrize(
    "sensor",
    [
        {"kind": "ivt-s", "byte_order": "little", "can_id": 0x321, "invert": True},
        {"kind": "lem-cab"},
        {"kind": "hall", "gpio": 2, "sensitivity_v_per_a": 0.2},
    ],
    ids=lambda sensor: sensor["kind"],
)
def test_each_current_sensor_under_load(sensor):
    scenario = small_pack(current_sensor=sensor, load=[{"shape": "constant", "current_a": -0.7}])
    balanced(scenario)
    seen = []
    simulate(scenario, duration_s=1, watch=lambda rig: seen.append(rig.snapshot.reading.sample))
    assert seen[-1].pack_a == pytest.approx(-0.7, abs=0.02)


def test_no_current_sensor_at_rest():
    balanced(small_pack(current_sensor={"kind": "none"}))


def test_long_leads_cause_no_trip_and_no_chatter():
    """30 mΩ at 4 A is 240 mV across a cell's two leads, which would read as 4.3 V."""
    scenario = small_pack(
        equalizer={"charge_a": 4, "discharge_a": 4},
        limits={"charge_a": 5},
        pack={"time_compression": 20},
        plant={"lead_mohm": 30, "soc_pct": [84, 84, 78, 84, 84, 84, 90, 84, 84, 84, 79, 84]},
    )
    visits = []

    def watch(rig):
        channels = np.flatnonzero(rig.snapshot.levels).tolist()
        if channels and [channels] != visits[-1:]:
            visits.append(channels)

    result = simulate(scenario, watch=watch)
    assert result.balanced and result.final_gap_pct <= 1 and not result.faults
    assert len(visits) <= 6  # three cells, and one second visit to each
    assert result.switch_operations <= 12  # with the pauses and exercises of the checks


def test_a_balanced_pack_is_left_alone():
    result = simulate(load_scenario("passive-12s").varied(soc_pct=[60] * 12), duration_s=60)
    assert result.balanced and result.last_active_s is None


def test_bleeding_keeps_to_its_heat_limit():
    watts = []

    def watch(rig):
        pack = rig.plant.pack
        bleed_a = -pack.equalizer.currents(rig.plant.time_s).cell_a
        watts.append(bleed_a @ pack.cells.ocv_v)

    simulate(load_scenario("passive-12s"), duration_s=30, watch=watch)
    assert 5.5 < max(watts) <= 7.2


def test_bled_charge_is_counted_without_the_pauses_for_measuring():
    counted_as = []
    rig = Rig(load_scenario("passive-12s").changed("test", plant={"tolerance_pct": 0}))
    rig.run(30, lambda rig: counted_as.append(rig.snapshot.reading.measurement.balancing.cell_as))
    assert np.sum(counted_as) == pytest.approx(-rig.plant.pack.equalizer.moved_as, rel=0.015)


def test_the_same_seed_gives_the_same_run():
    first, again, other = (simulate(small_pack(), seed, duration_s=3) for seed in (1, 1, 2))
    assert first == again != other


def test_links_that_come_up_late_do_not_spoil_the_first_soc():
    cuts = [Injection(kind=kind, time_s=0, end_s=8) for kind in ("spi-cut", "can-cut")]
    rig = Rig(load_scenario("relay-matrix-20s").varied(faults=cuts), 0)
    rig.run(25)
    assert np.abs(rig.snapshot.estimate.soc - rig.plant.pack.cells.soc).max() < 0.02
    assert rig.snapshot.intent.levels.any()
