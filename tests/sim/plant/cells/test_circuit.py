"""The plant's cells against closed-form solutions and a general ODE solver."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from service.core.cells.model import CellModel
from service.core.cells.tables import Tables
from service.files.cells import PRESETS, load_cell
from sim.plant.cells import EXACT, CellSpread, CircuitCells, ModelError

MONTH_S = 30 * 86_400


def linear_cell(hysteresis_v=0.0):
    """2 Ah, 3 to 4 V, 20 mΩ + 10 mΩ (10 s) + 30 mΩ (200 s), at any temperature."""
    ends = [[3.0, 4.0], *([value] * 2 for value in (hysteresis_v, 0.02, 0.01, 0.03, 0.005))]
    tables = Tables(np.array([0.0, 1.0]), np.array([25.0]), np.array(ends)[:, None], np.zeros(3))
    return CellModel("linear", 2.0, 2.8, 4.2, 10.0, 200.0, 50.0, tables)


def make(model=None, soc=(0.5,), spread=EXACT, seed=0, **options):
    model = model or linear_cell()
    return CircuitCells(model, np.array(soc), spread, np.random.default_rng(seed), **options)


def hold(cells, current_a, duration_s, steps=1):
    """The voltage at the end, with the current still flowing."""
    currents_a = np.full(len(cells.soc), float(current_a))
    for _ in range(steps):
        cells.step(currents_a, duration_s / steps)
    return cells.voltage_v(currents_a)


def only(**spread):
    return EXACT.model_copy(update=spread)


@pytest.mark.parametrize("steps", [1, 100])
@pytest.mark.parametrize("time_s", [0, 5, 60, 900])
def test_response_to_a_current_step(time_s, steps):
    ohm = 0.02 + 0.01 * (1 - math.exp(-time_s / 10)) + 0.03 * (1 - math.exp(-time_s / 200))
    assert hold(make(), -2, time_s, steps) == approx(3.5 - time_s / 3600 - 2 * ohm, abs=1e-9)


def test_relaxation_after_a_charge():
    cells = make()
    hold(cells, 1, 200)
    left_v = 0.01 * math.exp(-3) + 0.03 * (1 - math.exp(-1)) * math.exp(-0.15)
    assert hold(cells, 0, 30) == approx(3.5 + 200 / 7200 + left_v, abs=1e-9)


def test_hysteresis_follows_charge_and_outlasts_a_rest():
    cells = make(linear_cell(hysteresis_v=0.02))
    hold(cells, 2, 72, steps=7)  # 2 points, at a rate of 50: one e-fold
    h = 1 - math.exp(-1)
    assert hold(cells, 0, 86_400) == approx(3.52 + 0.02 * h)
    hold(cells, -0.1, 1440)
    assert hold(cells, 0, 86_400) == approx(3.5 + 0.02 * (-1 + (h + 1) * math.exp(-1)))


def test_a_load_warms_the_cell_and_it_cools_again():
    """2 A in 60 mΩ is 0.24 W. With 50 J/K and 600 s, the cell has 12 K/W."""
    cells = make(soc=[1.0], ambient_c=10.0)
    hold(cells, -2, 3600, steps=360)
    assert cells.temperature_c - 10 == approx(2.88, rel=0.005)
    hold(cells, 0, 600)
    assert cells.temperature_c - 10 == approx(2.88 / math.e, rel=0.005)


def test_a_temperature_set_from_outside_changes_the_resistance():
    model = linear_cell()
    cells = make(replace(model, tables=replace(model.tables, activation_k=np.full(3, 3000.0))))
    cells.ambient_c[0] = cells.temperature_c[0] = 0.0
    hold(cells, 0, 1)
    assert cells.r0_ohm == approx(0.02 * math.exp(3000 * (1 / 273.15 - 1 / 298.15)))


def test_self_discharge_bypasses_the_terminals():
    cells = make(spread=only(self_discharge_pct_per_month=3.0))
    assert hold(cells, 0, MONTH_S, steps=30) == approx(3.47)
    assert (cells.soc[0], cells.leaked_ah[0]) == approx((0.47, 0.06))
    assert (cells.charge_ah[0], cells.energy_wh[0]) == (0, 0)


def test_energy_is_the_integral_of_terminal_power_and_heat_is_what_was_not_stored():
    cells, energy_wh = make(linear_cell(hysteresis_v=0.02)), 0.0
    for current_a in np.repeat([3.0, 0.0, -1.0], 600):
        start_v = hold(cells, current_a, 0)
        energy_wh += current_a * (start_v + hold(cells, current_a, 0.5)) / 2 * 0.5 / 3600
    soc = 0.5 + 2 * 300 / 7200
    stored_wh = 2.0 * (soc - 0.5) * (3.5 + 3 + soc) / 2
    assert cells.charge_ah == approx(2 * 300 / 3600)
    assert cells.energy_wh == approx(energy_wh, rel=1e-4)
    assert cells.heat_wh == approx(energy_wh - stored_wh, rel=1e-3)


def test_cells_spread_as_far_as_stated_and_no_further():
    spread = only(capacity_pct=2, resistance_pct=20, ocv_mv=1, self_discharge_pct=50)
    spread = spread.model_copy(update={"self_discharge_pct_per_month": 2.0})
    cells = make(soc=np.full(2000, 0.5), spread=spread)

    def extremes(values):
        return values.min(), values.max()

    assert extremes(cells.capacity_ah) == approx((1.96, 2.04), abs=0.001)
    assert extremes(cells.r0_ohm) == approx((0.016, 0.024), abs=0.0001)
    assert extremes(hold(cells, 0, 0)) == approx((3.499, 3.501), abs=0.00002)
    assert abs(np.corrcoef(cells.capacity_ah, cells.r0_ohm)[0, 1]) < 0.1
    hold(cells, 0, MONTH_S)
    assert extremes(cells.soc) == approx((0.47, 0.49), abs=0.0002)


def test_model_error_moves_all_cells_alike():
    packs = [make(soc=[0.5] * 3, spread=only(model_error=ModelError()), seed=n) for n in range(30)]
    rest_v, ohm = np.array([[pack.ocv_v, pack.r0_ohm] for pack in packs]).swapaxes(0, 1)
    assert np.ptp(rest_v, axis=1).max() == np.ptp(ohm, axis=1).max() == 0
    assert 0.0015 < np.abs(rest_v - 3.5).max() <= 0.002
    assert 0.0015 < np.abs(ohm - 0.02).max() <= 0.002


def test_a_seed_gives_the_same_pack():
    one, same, other = (hold(make(spread=CellSpread(), seed=n), -2, 100) for n in (1, 1, 2))
    assert one == same != other


def test_a_cell_of_twice_the_capacity_has_half_the_resistance():
    cells = make(soc=[0.5, 0.5], capacity_ah=np.array([2.0, 4.0]))
    cells.step(np.array([-1.0, -2.0]), 300)
    small_v, big_v = cells.voltage_v(np.array([-1.0, -2.0]))
    assert big_v == approx(small_v)
    assert cells.temperature_c[1] == approx(cells.temperature_c[0])


def test_a_compressed_cell_lives_the_same_life_faster():
    model = load_cell(PRESETS[0])
    slow, fast = (
        CircuitCells(model, np.array([0.5]), CellSpread(), np.random.default_rng(0), speedup=factor)
        for factor in (1, 60)
    )
    assert hold(fast, -2, 10, steps=60) == approx(hold(slow, -2, 600, steps=60))
    assert (fast.soc[0], fast.temperature_c[0]) == approx((slow.soc[0], slow.temperature_c[0]))


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_agrees_with_an_ode_solver_within_a_millivolt(name):
    model = load_cell(name)
    heat_capacity_j_per_k = 25 * model.capacity_ah

    def circuit(state, current_a):
        soc, h, v1, v2, temperature_c = state
        cell = model.at(np.array(soc), temperature_c)
        return cell, cell.hysteresis_v * h + cell.r0_ohm * current_a + v1 + v2

    def slopes(_, state, current_a):
        _, h, v1, v2, temperature_c = state
        cell, overpotential_v = circuit(state, current_a)
        rate = current_a / 3600 / model.capacity_ah
        return [
            rate,
            model.hysteresis_rate * (rate - abs(rate) * h),
            (cell.r1_ohm * current_a - v1) / model.tau1_s,
            (cell.r2_ohm * current_a - v2) / model.tau2_s,
            overpotential_v * current_a / heat_capacity_j_per_k - (temperature_c - 25) / 600,
        ]

    cells, state = make(model, soc=[0.9]), [0.9, 0, 0, 0, 25]
    for current_a, duration_s in [(-5, 60), (2, 30), (-2.5, 1500), (0, 100), (-2.5, 1200), (1, 9)]:
        state = solve_ivp(slopes, (0, duration_s), state, args=(current_a,), rtol=1e-5).y[:, -1]
        cell, overpotential_v = circuit(state, current_a)
        voltage_v = hold(cells, current_a, duration_s, steps=duration_s)
        assert voltage_v == approx(cell.ocv_v + overpotential_v, abs=0.001)
        assert cells.temperature_c == approx(state[4], abs=0.02)
