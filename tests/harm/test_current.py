"""Whole runs with a pack current that is late, noisy, wrong for a moment, or not measured."""

import tomllib
from pathlib import Path

import pytest

from sim.campaign.harm import WIDER_PCT, left_alone, past_limits
from sim.plant.scenario import BUILT_IN, Scenario
from sim.runs.rig import Rig

COMPANY = Path(__file__).parents[1] / "scenarios" / "company"
NONE = {"kind": "none"}


def scenario(name, **changes):
    tables = tomllib.loads(BUILT_IN.get(name, COMPANY / f"{name}.toml").read_text())
    for key, value in changes.items():
        tables[key] = tables.get(key, {}) | value if isinstance(value, dict) else value
    return Scenario.model_validate(tables)


def steps(current_a, duration_s, repeat=True):
    return [{"shape": "steps", "current_a": current_a, "duration_s": duration_s, "repeat": repeat}]


def gain(size, time_s=0, **more):
    return [{"kind": "current-gain", "size": size, "time_s": time_s, **more}]


def run(case, seed=0):
    """The result, and by time the mode's reason and whether any channel was on."""
    rig, trace = Rig(case, seed), {}

    def note(rig):
        trace[round(rig.clock.now())] = rig.snapshot.intent.reason, rig.snapshot.levels.any()

    rig.run(case.duration_s, note)
    return rig.result(), trace


def assert_sound(case, result, seed=0):
    alone = left_alone(case, seed)
    assert not [fault for fault in result.faults if fault["severity"] != "warning"]
    assert result.soc_in_band_pct >= 90
    assert result.peak_gap_pct - 100 * alone.peak_gap < WIDER_PCT
    assert not any(past_limits(result, alone, case.design.limits))


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 5))]
)
@pytest.mark.parametrize("name", ["slow-sensor-16s", "noisy-sensor-16s"])
def test_a_late_or_noisy_sensor_is_no_fault(name, seed):
    case = scenario(name)
    result, trace = run(case, seed)
    assert_sound(case, result, seed)
    assert not any("sensor" in reason for reason, _ in trace.values())


@pytest.mark.parametrize(("lag_s", "noise_a"), [(1.0, 0.05), (3.0, 0.2)])
def test_a_pack_is_balanced_under_pulses_as_short_as_the_lag(lag_s, noise_a):
    case = scenario(
        "buck-boost-4s",
        duration_s=300,
        balancing={"aim": "equal-soc"},
        plant={"current_lag_s": lag_s, "current_noise_a": noise_a},
        load=steps([0, -1.5, 1, -0.5, 0, 0.8], [7.3, 2.1, 2.0, 11, 3.1, 2.9]),
    )
    result, _ = run(case)
    assert_sound(case, result)
    assert result.final_gap_pct < 1


@pytest.mark.parametrize("name", ["slow-sensor-16s", "noisy-sensor-16s"])
@pytest.mark.parametrize(("size", "code"), [(0, "current-mismatch"), (-1, "current-reversed")])
def test_such_a_sensor_is_still_named_if_it_is_dead_or_backwards(name, size, code):
    result, _ = run(scenario(name, duration_s=80, fault=gain(size)))
    assert [fault["code"] for fault in result.faults] == [code]


@pytest.mark.parametrize("size", [0, -1])
def test_one_odd_step_is_waited_out(size):
    load = steps([0, -2, -0.5], [20, 30, 20], repeat=False)
    case = scenario("full-bridge-12s", duration_s=65, load=load, fault=gain(size, 15, end_s=45))
    result, trace = run(case)
    assert not result.faults
    assert trace[15][1] and trace[60][1]
    assert "whether the sensor works" in trace[30][0] and not trace[30][1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["passive-used-12s", "second-life-12s", "aged-lfp-16s"])
def test_a_pack_in_use_needs_no_sensor(name):
    case = scenario(name, duration_s=1800, current_sensor=NONE)
    result, trace = run(case)
    assert_sound(case, result)
    assert not result.faults
    assert "the cells show a load" in trace[30][0]


@pytest.mark.parametrize("first_rest_s", [0.1, 20])
def test_without_a_sensor_a_pack_is_balanced_in_its_rests_only(first_rest_s):
    case = scenario(
        "second-life-12s",
        duration_s=500,
        current_sensor=NONE,
        plant={"soc_pct": [60] * 3 + [52] + [60] * 7 + [66], "capacity_ah": [1.25] * 12},
        load=steps([0, -15, 0, 15, 0], [first_rest_s, 50, 150, 50, 300], repeat=False),
    )
    result, trace = run(case)
    assert_sound(case, result)
    on_s = {time_s - round(first_rest_s) for time_s, (_, on) in trace.items() if on}
    assert not on_s & {*range(3, 50), *range(203, 250)}
    assert on_s & {*range(50, 200)} and on_s & {*range(250, 500)}
    assert result.final_gap_pct < 7


@pytest.mark.slow
@pytest.mark.parametrize("start_s", [0, 20])
def test_without_a_sensor_unequal_cells_are_not_lined_up_at_each_end(start_s):
    case = scenario(
        "second-life-12s",
        duration_s=2000,
        current_sensor=NONE,
        plant={"soc_pct": [55] * 12, "capacity_ah": [1.1 + 0.027 * cell for cell in range(12)]},
    )
    cycling = case.load[0].model_copy(update={"start_s": start_s, "bottom_soc_pct": 20})
    case = case.model_copy(update={"load": (cycling,)})
    assert_sound(case, run(case)[0])


def test_an_equalizers_own_current_is_no_load():
    result, trace = run(scenario("buck-boost-4s", duration_s=200, current_sensor=NONE))
    assert result.balanced and result.time_s < 190 and result.final_gap_pct < 1
    assert not any("load" in reason for time_s, (reason, _) in trace.items() if time_s)


def test_without_a_sensor_a_short_is_named_in_the_rest_after_a_load():
    case = scenario(
        "second-life-12s",
        duration_s=500,
        current_sensor=NONE,
        plant={"soc_pct": [60] * 12},
        load=steps([-10, 0], [30, 1000], repeat=False),
        fault=[{"kind": "leak", "time_s": 0, "target": 3, "size": 1.5}],
    )
    result, _ = run(case)
    assert ("cell-draining", 3) in [(fault["code"], fault["cell"]) for fault in result.faults]


def test_a_dead_sensor_stays_in_doubt_for_as_long_as_the_load_lasts():
    result, _ = run(scenario("second-life-12s", duration_s=1600, fault=gain(0)))
    stops = [fault["code"] for fault in result.faults if fault["severity"] != "warning"]
    assert stops == ["current-mismatch"]


def test_a_doubt_about_the_sensor_ends_when_the_pack_has_rested():
    load = steps([0, -10, 0], [10, 20, 1000], repeat=False)
    case = scenario("second-life-12s", duration_s=120, load=load, fault=gain(0))
    result, trace = run(case)
    assert not result.faults
    assert "whether the sensor works" in trace[45][0] and "sensor" not in trace[115][0]


def test_a_smooth_load_teaches_no_lag():
    rig = Rig(scenario("tree-8s"))
    rig.run(40)
    assert rig.controller.memory().pack_current.lag.cycles == 0
