import asyncio

import pytest

from drivers.clock import SimulatedClock
from service.daemon.check import Level
from service.daemon.check.exercise import exercise
from sim.plant.faults import Injection
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.runs.wires import links_to

CIRCUITS = [
    "demo-12s",
    "tree-8s",
    "adjacent-8s",
    "buck-boost-4s",
    "multi-inductor-4s",
    "dc2100b-12s",
    "passive-12s",
]


def exercised(name, lead_mohm=10.0, tables=None, **fault):
    scenario = load_scenario(name).model_copy(update={"load": ()})
    scenario = scenario.changed("test", plant={"lead_mohm": lead_mohm}, **tables or {})
    plant = Plant(scenario.varied(faults=[Injection(time_s=0, **fault)] if fault else []), 0)
    clock = SimulatedClock()

    async def run():
        return [v async for v in exercise(scenario.daemon_config(), links_to(plant, clock))]

    verdicts = asyncio.run(run())
    plant.settle(clock.now() + 5)
    assert (plant.pack.equalizer.last_active_s or 0) <= clock.now() + 1e-6
    assert 100 * plant.pack.peak_gap < max(scenario.plant.soc_pct) - min(scenario.plant.soc_pct) + 1
    return verdicts


def wrong(verdicts):
    return [verdict.found for verdict in verdicts if verdict.level is Level.WRONG]


@pytest.mark.parametrize("lead_mohm", [0.0, 30.0])
@pytest.mark.parametrize("name", CIRCUITS)
def test_every_channel_of_a_sound_pack_answers(name, lead_mohm):
    verdicts = exercised(name, lead_mohm)
    assert [v.level for v in verdicts] == [Level.OK] * len(
        load_scenario(name).design.circuit.channels
    )


def test_it_waits_for_the_slowest_sweep_of_thermistors():
    slow = {"control": {"cycle_s": 0.5, "lease_s": 2.5}, "limits": {"stale_s": 1.5}}
    assert [v.level for v in exercised("dc2100b-12s", tables=slow)] == [Level.OK] * 24


def test_it_says_which_cell_answered_and_which_way():
    first, second = exercised("demo-12s")[4:6]
    assert "cell 3 fell" in first.found and "cell 3 rose" in second.found


@pytest.mark.parametrize("name", CIRCUITS)
def test_cells_out_of_order_are_found(name):
    assert any("wiring" in found for found in wrong(exercised(name, kind="cells-shifted", size=1)))


@pytest.mark.parametrize("name", CIRCUITS[:-1])
def test_a_reversed_board_is_found_on_every_channel(name):
    verdicts = exercised(name, kind="board-reversed")
    assert all(v.level is Level.WRONG and "wiring" in v.found for v in verdicts)


@pytest.mark.parametrize("name", ["buck-boost-4s", "passive-12s"])
def test_a_dead_board_is_found(name):
    verdicts = exercised(name, kind="board-weak", size=0)
    assert all(v.level is Level.WRONG and "does not answer" in v.found for v in verdicts)


def test_a_frozen_reading_is_told_from_a_dead_channel():
    found = wrong(exercised("demo-12s", kind="reading-frozen", target=5))
    assert len(found) == 2 and all("cell 5 reads the same" in text for text in found)


def test_nothing_runs_past_a_shut_gate():
    (verdict,) = exercised("demo-12s", kind="overvoltage", target=2)
    assert "overvoltage: cell 2" in verdict.found and "meter" in verdict.remedy
