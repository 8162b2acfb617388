"""Whole runs with a pack current that is late, noisy, wrong for a moment, or not measured."""

import tomllib
from pathlib import Path

import pytest

from sim.campaign.harm import WORSE_PCT, left_alone, past_limits
from sim.plant.scenario import BUILT_IN, Scenario
from sim.runs.rig import Rig

COMPANY = Path(__file__).parents[1] / "scenarios" / "company"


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
    assert result.peak_gap_pct - 100 * alone.peak_gap < WORSE_PCT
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
