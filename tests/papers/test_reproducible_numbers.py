"""The papers' arithmetic and the bounds, on the ideal model."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from service.core.balancing.strategies.balanced_point import design_hertz
from service.core.balancing.strategies.nash import equilibrium
from service.core.balancing.strategies.pso import fitness
from sim.papers import layered, nguyen, sun
from sim.papers.figures import bound_s, on_ideal_model
from sim.plant.scenario import load_scenario

BRIDGE, RELAYS = load_scenario("full-bridge-12s"), load_scenario("relay-matrix-20s")


def equation_13(steps_s):
    on_time_s = sun.on_time_s(BRIDGE, steps_s)
    return fitness(on_time_s, BRIDGE.ideal_pack().soc_after(on_time_s))


def test_table_iii():
    assert sun.deviations_pct(BRIDGE) == pytest.approx(sun.PSO_DEVIATIONS_PCT, abs=0.01)


@pytest.mark.parametrize(
    ("steps_s", "as_printed", "wh"),
    [
        (sun.PSO_STEPS_S, True, 3.610),
        (sun.METHOD_1_STEPS_S, True, 4.361),
        (sun.PSO_STEPS_S, False, 3.22),
    ],
)
def test_losses(steps_s, as_printed, wh):
    assert sun.loss_wh(BRIDGE, steps_s, as_printed) == pytest.approx(wh, abs=0.005)


def test_equation_13_scores_the_papers_schedule_and_has_its_minimum():
    assert equation_13(sun.PSO_STEPS_S) == pytest.approx(1.118, abs=0.003)
    pack = BRIDGE.ideal_pack()
    best = minimize(
        lambda hours: fitness(3600 * hours, pack.soc_after(3600 * hours)),
        np.zeros(24),
        bounds=[(0, None)] * 24,
    )
    assert best.fun == pytest.approx(0.972, abs=0.001)
    assert 3600 * best.x.sum() == pytest.approx(3463, abs=3)


def test_the_swarm_comes_near_that_minimum():
    outcome = on_ideal_model(BRIDGE, "pso")
    assert 0.97 <= fitness(np.array([outcome.time_s]), outcome.final_soc) <= 1.03
    assert len(outcome.steps) <= 12


def test_method_1_takes_the_papers_time_for_its_fourteen_steps():
    steps = on_ideal_model(BRIDGE, "mean-difference").steps[:14]
    assert sum(step.on_time_s for step in steps) == pytest.approx(4016, rel=0.005)


def test_the_bound_of_the_full_bridge_takes_ten_steps():
    outcome = on_ideal_model(BRIDGE, "optimal")
    assert outcome.time_s == pytest.approx(3206, abs=1)
    assert len(outcome.steps) == 10


def test_that_bound_follows_from_table_ii_alone():
    effect = np.hstack([np.eye(12) * 2.75 - 0.3, np.eye(12) * -2.35 + 0.1]) / (5 * 36)
    soc, floor = np.array(BRIDGE.plant.soc_pct), np.ones((12, 1))
    rows = np.block([[effect, -floor], [-effect, floor]])
    plain = linprog([1] * 24 + [0], rows, np.concatenate([1.11 - soc, soc]))
    assert bound_s(BRIDGE) == pytest.approx(plain.fun, rel=1e-4)


@pytest.mark.parametrize(("gap_pct", "seconds"), [(0, 7339), (1, 6853), (3, 5929)])
def test_bounds_of_the_relay_matrix(gap_pct, seconds):
    assert bound_s(RELAYS, gap_pct) == pytest.approx(seconds, abs=1)


def test_circulation():
    assert nguyen.to_equal_h(RELAYS, "circulation") == pytest.approx(2.04, abs=0.015)
    assert on_ideal_model(RELAYS, "circulation").time_s == pytest.approx(6990, abs=15)


@pytest.mark.parametrize(("way", "hours"), [("string-to-cell", 4.2), ("cell-to-string", 3.90)])
def test_one_way(way, hours):
    scenario = RELAYS.changed("test", balancing={"one_way": way})
    assert nguyen.to_equal_h(scenario, "one-way") == pytest.approx(hours, abs=0.01)


def test_the_four_frequencies():
    hertz = design_hertz(load_scenario("buck-boost-4s").design.circuit)
    assert hertz == pytest.approx([29_281, 29_281, 14_641, 9_760], abs=1)
    assert hertz.mean() == pytest.approx(20_741, abs=1)


@pytest.mark.parametrize(
    ("circuit", "to_j_s", "bounds_s"),
    [
        ("tree", [150, 285, 181, 204], [256, 448, 246, 336]),
        ("adjacent", [181, 246, 715, 288], [336, 395, 943, 495]),
    ],
)
def test_the_four_cases_of_the_layered_paper(circuit, to_j_s, bounds_s):
    cases = layered.cases(circuit)
    assert [bound_s(case) for case in cases] == pytest.approx(bounds_s, abs=0.6)
    assert [layered.unconstrained_s(case) for case in cases] == pytest.approx(to_j_s, abs=1.5)


def test_the_nash_vector():
    given = np.concatenate(equilibrium(np.array([86.0, 91, 93, 90])))
    assert given == pytest.approx([0, 0, 3 / 4, 5 / 4, 1, 0])


@pytest.mark.parametrize("cells", [2, 3, 7, 192])
def test_the_equilibrium_levels_any_pack(cells):
    soc = np.random.default_rng(cells).uniform(20, 90, cells)
    mean = soc.mean()
    for below, (up, down) in enumerate(zip(*equilibrium(soc.copy()), strict=True), start=1):
        above = cells - below
        soc[:below] += down * above / below - up
        soc[below:] += up * below / above - down
    assert soc == pytest.approx(mean)
