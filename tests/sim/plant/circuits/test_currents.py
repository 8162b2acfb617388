"""Each circuit's wiring and currents, commanded over CAN, against the papers or a hand sum."""

import numpy as np
import pytest
from pytest import approx

from sim.plant.scenario import load_scenario
from tests.sim.plant.circuits.bench import (
    ADJACENT,
    BUCK_BOOST,
    DOWN,
    MATRIX,
    MULTI_INDUCTOR,
    PASSIVE,
    TREE,
    UP,
    Bench,
    scenario_of,
)


def flowing(cells, equalizer, settings, cell_v=3.6):
    return Bench(scenario_of(cells, equalizer)).currents(settings, cell_v)


@pytest.mark.parametrize(
    ("command", "chosen_a", "others_a"),
    [((DOWN, 2.75, 5), 2.45, -0.3), ((UP, 2.35, 5), -2.25, 0.1)],
)
def test_full_bridge_gives_table_ii_of_sun(command, chosen_a, others_a):
    equalizer = load_scenario("full-bridge-12s").equalizer.model_dump()
    expected_a = [others_a] * 4 + [chosen_a] + [others_a] * 7
    assert flowing(12, equalizer, {0: command}).cell_a == approx(expected_a, abs=1e-4)


@pytest.mark.parametrize(
    ("side", "expected_a"),
    [
        ("module", [0, 0, 0, 0, 0.4, -1.6, 0.4, 0.4]),  # 0.8 of 2 A, shared by four cells
        ("pack", [0.2, 0.2, 0.2, 0.2, 0.2, -1.8, 0.2, 0.2]),
    ],
)
def test_a_modules_matrix_counts_its_own_cells(side, expected_a):
    equalizer = MATRIX | {"module_cells": 4, "string_side": side}
    assert flowing(8, equalizer, {1: (UP, 2.0, 2)}).cell_a == approx(expected_a)


@pytest.mark.parametrize(
    ("converter", "hertz", "expected_a"),
    [
        (0, 29_281, [-2.25, 0.75, 0.75, 0.75]),
        (1, 29_281, [1.5, -1.5, 0, 0]),
        (2, 14_641, [1, 1, -2, 0]),
        (3, 9_760, [0.75, 0.75, 0.75, -2.25]),
    ],
)
def test_buck_boost_at_zhangs_frequencies_carries_3_a(converter, hertz, expected_a):
    """Equation 20, at 3.65 V: the inductor's mean, which is source plus sink, is 3 A."""
    currents = flowing(4, BUCK_BOOST | {"efficiency": 1}, {converter: (UP, hertz)}, 3.65)
    assert currents.cell_a == approx(expected_a, rel=2e-3)
    assert currents.discharging_a == approx(-2 * min(expected_a) / 0.38, rel=2e-3)


def test_upper_level_moves_whole_modules():
    equalizer = BUCK_BOOST | {"upper_inductance_uh": [16, 24, 36, 48]}
    source_a = 14.4 * 0.38**2 / (2 * 36e-6 * 10_000)
    expected_a = [0.9 * source_a / 2] * 8 + [-source_a] * 4 + [0] * 4
    assert flowing(16, equalizer, {18: (UP, 10_000)}).cell_a == approx(expected_a)


@pytest.mark.parametrize(
    ("equalizer", "cells", "settings", "expected_a"),
    [
        # The paper: a peak of 1 A takes 0.25 A from each source cell and gives 0.2 A.
        (TREE, 8, {0: (UP, 1)}, [-0.25] * 4 + [0.2] * 4),
        (TREE, 8, {2: (DOWN, 1)}, [0] * 4 + [0.2, 0.2, -0.25, -0.25]),
        (TREE, 8, {4: (UP, 0.5)}, [0, 0, -0.0625, 0.05, 0, 0, 0, 0]),
        # Three cells fill the inductor in 2/5 of the period, and two empty it in 3/5.
        (TREE, 5, {0: (UP, 1)}, [-0.2] * 3 + [0.24] * 2),
        (TREE, 5, {0: (DOWN, 1)}, [0.16] * 3 + [-0.3] * 2),
        (ADJACENT, 4, {1: (UP, 1)}, [0, -0.25, 0.2, 0]),
        (ADJACENT, 4, {2: (DOWN, 1)}, [0, 0, 0.2, -0.25]),
        # V D^2 / 2Lf, with Lf = 2 ohms, and 0.95 of its power.
        (MULTI_INDUCTOR, 4, {0: (UP, 0.5)}, [-0.225] + [0.07125] * 3),
        (MULTI_INDUCTOR, 4, {0: (DOWN, 0.2)}, [0.3078] + [-0.108] * 3),
        (MULTI_INDUCTOR, 4, {1: (UP, 0.4)}, [-0.288] * 2 + [0.2736] * 2),
    ],
)
def test_inductor_means(equalizer, cells, settings, expected_a):
    assert flowing(cells, equalizer, settings).cell_a == approx(expected_a)


def test_pulses_add_up_and_opposite_ones_do_not_cancel():
    """Cell 1 gives to all three layers; cell 2 gives to two and takes from one."""
    currents = flowing(8, TREE, {0: (UP, 1), 1: (UP, 1), 3: (UP, 1)})
    assert currents.cell_a[:2] == approx([-0.75, -0.3])
    assert (currents.charging_a, currents.discharging_a) == approx((1, 3))


def test_converters_beyond_the_first_board():
    cell_a = flowing(20, ADJACENT, {18: (UP, 1)}).cell_a
    assert cell_a == approx([0] * 18 + [-0.25, 0.2])


def test_parts_lie_within_their_tolerance():
    scenario = scenario_of(40, ADJACENT, {"tolerance_pct": 5})
    currents = Bench(scenario).currents(dict.fromkeys(range(0, 39, 2), (UP, 1)), 3.6)
    errors = currents.cell_a[::2] / -0.25 - 1
    assert 0.02 < np.abs(errors).max() <= 0.05


def test_a_bleed_resistor_follows_its_discharge_switch():
    bench = Bench(scenario_of(4, PASSIVE))
    bench.plant.chips.bleeding = lambda time_s: np.array([False, True, False, False])
    rest_v = bench.pack.cells.ocv_v[1]
    bench.wait(10)
    assert 3600 * bench.pack.cells.charge_ah == approx([0, -10 * rest_v / 33, 0, 0], rel=3e-3)
    assert bench.pack.equalizer.loss_ws == approx(10 * rest_v**2 / 33, rel=5e-3)
