"""Look-ups in the sample cell, against values worked out from its six rows."""

import math

import numpy as np
import pytest
from pytest import approx

from service.files.cells import load_cell
from tests.processes import SAMPLES

CELL = load_cell(SAMPLES / "cell-1.json")


def at(soc, temperature_c=25.0, cell=CELL):
    return cell.at(np.array(soc), temperature_c)


def test_values_are_linear_in_soc():
    assert at(0.1) == approx((3.25, 2.5, 0.01, 0.03, 0.01, 0.02, 0.0075))
    assert at(0.6013).ocv_v == approx(3.5 + 0.8 * 0.4013)


def test_between_tables_voltage_is_linear_and_resistance_geometric():
    assert at(0.6, 15.0)[:6] == approx((3.81, 0.8, 0.015, 0.04, 0.02, 0.04))


def test_beyond_the_tables_resistance_follows_arrhenius_and_the_error_grows():
    cold = at(0.6, -15.0)
    per_k = 1 / 258.15 - 1 / 278.15
    assert cold.r0_ohm == approx(0.08 * math.exp(2000 * per_k))
    assert cold.r2_ohm == approx(0.08 * math.exp(4000 * per_k))
    assert (cold.ocv_v, cold.error_v) == approx((3.8, 0.02))


def test_each_cell_has_its_own_temperature():
    assert at([0.6, 0.6], np.array([5.0, 25.0])).r0_ohm == approx([0.08, 0.02])


def test_voltage_runs_away_past_full_and_empty():
    assert at([-0.1, 1.1]).ocv_v == approx([2.7, 4.44])
    assert at([-0.1, 1.1]).r0_ohm == approx([0.04, 0.02])


def test_an_unknown_temperature_is_room_temperature_but_an_unknown_soc_stays_unknown():
    assert at(0.6, np.nan) == approx(at(0.6))
    assert np.isnan(at(np.nan).ocv_v)


@pytest.mark.parametrize(
    ("rest_v", "h", "soc"), [(3.82, 0, 0.6), (3.83, 1, 0.6), (2.0, 0, 0), (5.0, 0, 1)]
)
def test_soc_from_a_resting_voltage(rest_v, h, soc):
    assert CELL.soc_at(np.array(rest_v), h=h) == approx(soc)


def test_a_scaled_cell_is_cells_in_parallel():
    big = CELL.scaled(100.0)
    assert big.capacity_ah == 100.0
    assert at(0.6, cell=big)[:6] == approx((3.82, 0.8, 0.01, 0.0004, 0.0002, 0.0004))
    assert at(0.6).r0_ohm == approx(0.02)
