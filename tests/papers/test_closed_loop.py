"""The papers' claims, and the planner's, through the daemon, SPI bytes and CAN frames."""

import numpy as np
import pytest

from service.core.balancing.strategies import fitting
from sim.papers import layered, sun, wang, zhang
from sim.papers.figures import in_closed_loop
from sim.plant.scenario import load_scenario
from sim.runs.rig import simulate
from tests.sampling import LONG, sample

pytestmark = pytest.mark.slow

FINEST_GAP_PCT = 0.5
AT_REST = [
    *("full-bridge-12s", "relay-matrix-20s", "demo-12s", "buck-boost-4s", "buck-boost-16s"),
    *("multi-inductor-4s", "passive-12s"),
]


def assert_near_the_bound(scenario, seed):
    result = simulate(scenario, seed)
    assert result.balanced and not result.faults
    assert result.final_gap_pct <= scenario.balancing.target_gap_pct
    assert result.time_s <= 1.05 * result.bound_s


class Run:
    """With the plant's true gap after every cycle."""

    def __init__(self, scenario, **varied):
        self._gaps = []
        self.result = simulate(scenario.varied(**varied), watch=self._note)

    def _note(self, rig):
        self._gaps.append((rig.clock.now(), 100 * np.ptp(rig.plant.pack.cells.soc)))

    def reached_s(self, gap_pct):
        times_s = (time_s for time_s, now_pct in self._gaps if now_pct <= gap_pct)
        return next(times_s, self.result.time_s if self.result.final_gap_pct <= gap_pct else np.inf)


def assert_optimal_is_no_slower(scenario, rival):
    """To the true gap that the rival ended on, if the estimator can be asked for one so fine."""
    gap_pct = max(rival.result.final_gap_pct, FINEST_GAP_PCT)
    target_pct = min(gap_pct, scenario.balancing.target_gap_pct)
    optimal = Run(scenario, strategy="optimal", gap_pct=target_pct)
    assert optimal.reached_s(gap_pct) <= 1.01 * rival.reached_s(gap_pct)


@pytest.mark.parametrize("name", AT_REST[2:])
def test_optimal_is_near_the_bound_at_rest(name):
    assert_near_the_bound(load_scenario(name), seed=0)


def test_the_large_pack_ends_inside_the_target():
    """It misses 1.05 times the bound; docs/validation.md says by how much, and why."""
    result = simulate(load_scenario("storage-192s"))
    assert result.balanced and result.final_gap_pct <= 1 and not result.faults
    assert result.switch_operations <= 2 * 192


@pytest.mark.parametrize("seed", sample(range(10), 1))
@pytest.mark.parametrize("name", AT_REST[:2])
def test_optimal_is_near_the_bound_on_ten_packs(name, seed):
    assert_near_the_bound(load_scenario(name), seed)


@LONG
@pytest.mark.parametrize("seed", [10, 11, 12])
@pytest.mark.parametrize("name", AT_REST[:2])
def test_optimal_is_near_the_bound_from_other_socs(name, seed):
    scenario, rng = load_scenario(name), np.random.default_rng(seed)
    soc_pct = rng.uniform(35, 75) + rng.uniform(-12, 12, scenario.monitor.cells)
    assert_near_the_bound(scenario.varied(soc_pct=soc_pct.tolist()), seed)


@pytest.mark.parametrize(
    ("name", "strategy"),
    [
        (name, strategy)
        for name in ("demo-12s", "buck-boost-4s", "buck-boost-16s", "multi-inductor-4s")
        for strategy in fitting(load_scenario(name).design.circuit)
        if strategy not in ("optimal", "none", "voltage")
    ]
    + [("full-bridge-12s", "pso")]
    + [
        pytest.param(*case, marks=LONG)
        for case in [
            *(("full-bridge-12s", s) for s in ("mean-difference", "circulation", "one-way")),
            *(("relay-matrix-20s", s) for s in ("pso", "mean-difference")),
        ]
    ],
)
def test_each_strategy_balances_and_optimal_is_no_slower(name, strategy):
    scenario = load_scenario(name)
    rival = Run(scenario, strategy=strategy)
    assert rival.result.balanced and not rival.result.faults
    if strategy != "balanced-point":  # which aims at equal voltages
        assert rival.result.final_gap_pct <= scenario.balancing.target_gap_pct
    assert_optimal_is_no_slower(scenario, rival)


def test_balancing_adds_suns_share_of_capacity():
    before_ah, after_ah, _ = sun.before_and_after(load_scenario("full-bridge-12s"), "pso")
    # The gap of 20.5 points is all that there is to gain, but for the cells' ±1 % of capacity.
    assert 4.01 - 3.35 <= after_ah - before_ah <= 5 * (0.205 + 0.01)


@LONG
def test_circulation_halves_the_time_of_one_way_and_keeps_more_charge():
    scenario = load_scenario("relay-matrix-20s")
    rival = Run(scenario, strategy="circulation")
    both, one = rival.result, in_closed_loop(scenario, "one-way")
    assert both.balanced and one.balanced
    assert both.time_s <= 0.55 * one.time_s
    assert np.mean(both.final_soc_pct) > np.mean(one.final_soc_pct)
    assert_optimal_is_no_slower(scenario, rival)


def test_balanced_point_brings_the_cells_within_10_mv():
    assert np.ptp(zhang.after_the_papers_time().final_cell_v) <= 0.010


def test_the_tree_keeps_the_limit_and_beats_the_adjacent_circuit():
    def four(circuit, strategy):
        results = [in_closed_loop(case, strategy) for case in layered.cases(circuit)]
        assert all(result.balanced and result.final_gap_pct <= 2 for result in results)
        return results

    rivals = [Run(case, strategy="layered") for case in layered.cases("tree")]
    tree, adjacent = [rival.result for rival in rivals], four("adjacent", "optimal")
    assert all(result.balanced and result.final_gap_pct <= 2 for result in tree)
    assert max(r.peak_cell_current_a for r in tree + adjacent + four("tree", "optimal")) <= 3.02
    assert min(r.peak_cell_current_a for r in four("tree", "unconstrained")) > 3.02
    assert layered.total_s(tree) <= (1 - 0.2355) * layered.total_s(adjacent)
    for case, rival in zip(layered.cases("tree"), rivals, strict=True):
        assert_optimal_is_no_slower(case, rival)


@pytest.mark.parametrize(("current_a", "variance"), wang.CONDITIONS.values())
def test_nash_meets_the_papers_variance(current_a, variance):
    result = in_closed_loop(wang.loaded(current_a), "nash")
    assert result.balanced and wang.variance(result) <= variance


def test_under_nash_no_idle_cell_moves_away_from_its_end():
    socs = []
    scenario = load_scenario("multi-inductor-4s").varied(strategy="nash")
    simulate(scenario, watch=lambda rig: socs.append(100 * rig.plant.pack.cells.soc))
    away = np.abs(np.array(socs) - socs[-1])
    assert (away - np.minimum.accumulate(away)).max() < 0.02
