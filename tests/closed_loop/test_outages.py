"""Links that fail for a while. A sound board is never blamed, and a stuck one always is."""

import numpy as np
import pytest

from service.core.balancing.balancer import Mode
from sim.plant.faults import Injection
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig

LINK_FAULTS = {"can-link", "board-silent", "current-sensor-lost", "daemon-stalled", "can-overflow"}
OUTAGES = ["can-cut", "can-full", "board-silent", "daemon-freeze"]
LENGTHS_S = [0.03, 0.12, 0.25, 0.38, 0.45, 0.52, 0.58, 0.65, 0.8, 1.1, 2.5]
CIRCUITS = ["full-bridge-12s", "tree-8s", "adjacent-8s", "buck-boost-16s", "multi-inductor-4s"]
FLOWING_S = 3.0


def ride_out(scenario, kind, lengths_s, seed):
    """Each outage begins at a random point of the cycle, once current flows again."""
    rig, rng = Rig(scenario, seed), np.random.default_rng(seed)
    cycle_s = scenario.control.cycle_s

    def flowing(rig):
        balance_a = rig.plant.pack.equalizer.currents(rig.plant.time_s).cell_a
        return rig.snapshot.mode is Mode.BALANCING and balance_a.any()

    rig.run(60, flowing)
    for length_s in lengths_s:
        start_s = rig.clock.now() + rng.uniform(2, 3) * cycle_s
        rig.plant.inject(Injection(kind=kind, time_s=start_s, end_s=start_s + length_s))
        rig.run(start_s + length_s + 10 * cycle_s)
        rig.run(rig.clock.now() + 6, flowing)
        story = f"{length_s} s from {start_s:.3f} s"
        assert [f for f in rig.result().faults if f["code"] not in LINK_FAULTS] == [], story
        assert flowing(rig), story


@pytest.mark.parametrize("kind", OUTAGES)
def test_an_outage_raises_link_faults_only_and_balancing_resumes(kind):
    ride_out(load_scenario("full-bridge-12s"), kind, LENGTHS_S[::2], seed=0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", OUTAGES)
@pytest.mark.parametrize("name", CIRCUITS)
def test_outages_of_any_length_at_any_time(name, kind):
    for seed in range(2):
        ride_out(load_scenario(name), kind, LENGTHS_S, seed)


@pytest.mark.slow
@pytest.mark.parametrize("kind", OUTAGES)
@pytest.mark.parametrize(
    ("cycle_s", "lease_s", "stale_s"), [(0.05, 0.5, 0.2), (0.1, 0.2, 1), (0.1, 2, 0.3), (1, 2, 3)]
)
def test_outages_under_other_timing(kind, cycle_s, lease_s, stale_s):
    scenario = load_scenario("buck-boost-16s").changed(
        "test", control={"cycle_s": cycle_s, "lease_s": lease_s}, limits={"stale_s": stale_s}
    )
    ride_out(scenario, kind, [2 * lease_s * length_s for length_s in LENGTHS_S], seed=0)


@pytest.mark.parametrize("seed", range(5))
def test_a_stuck_board_is_caught_within_four_cycles(seed):
    stuck = Injection(kind="board-stuck", time_s=FLOWING_S + 0.01 + 0.04 * seed)
    rig = Rig(load_scenario("tree-8s").varied(faults=[stuck]), seed)
    rig.run(stuck.time_s + 0.8)
    assert [fault.code for fault in rig.snapshot.faults] == ["board-stuck"]


@pytest.mark.parametrize("kind", OUTAGES)
def test_a_board_that_sticks_during_an_outage_is_caught_after_it(kind):
    outage = Injection(kind=kind, time_s=FLOWING_S, end_s=FLOWING_S + 1)
    stuck = Injection(kind="board-stuck", time_s=FLOWING_S + 0.05)
    rig = Rig(load_scenario("tree-8s").varied(faults=[outage, stuck]))
    rig.run(FLOWING_S + 7.5)
    assert "board-stuck" in {fault.code for fault in rig.snapshot.faults}


def test_an_enable_line_that_stays_low_is_a_board_fault():
    rig = Rig(load_scenario("tree-8s"))
    rig.run(FLOWING_S)
    rig.plant.pack.equalizer.enable(False, rig.plant.time_s)
    rig.run(FLOWING_S + 0.5)
    assert [fault.detail for fault in rig.snapshot.faults] == ["board 0 reports disabled"]
