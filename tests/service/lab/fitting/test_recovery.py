"""The fit finds the parameters of a made-up cell, and says which ones its data could not show."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from service.lab.fitting import fit
from service.lab.fitting.build import fit_runs
from service.lab.fitting.report import describe, rms_error_mv
from service.lab.fitting.sources import table_as_log
from tests.service.lab.fitting import synthetic as true

SOC = np.linspace(0.05, 0.95, 19)


def assumed(model):
    return " ".join(model.assumptions)


@pytest.fixture(scope="module")
def full_fit():
    cold = true.pulses("cold", temperature_c=0.0)
    return fit_runs([true.slow_discharge(), true.slow_charge(), true.pulses(), cold])


def test_full_tests_give_the_voltages(full_fit):
    circuit = full_fit.model.at(SOC, 25.0)
    assert full_fit.model.capacity_ah == approx(true.CAPACITY_AH, rel=0.001)
    assert circuit.ocv_v == approx(true.ocv_v(SOC), abs=0.0015)
    assert circuit.hysteresis_v == approx(true.HYSTERESIS_V, abs=0.001)
    assert full_fit.model.hysteresis_rate == approx(true.HYSTERESIS_RATE, rel=0.1)


@pytest.mark.parametrize("temperature_c", [-10.0, 0.0, 12.0, 25.0, 35.0])
def test_full_tests_give_the_dynamics_even_beyond_their_temperatures(full_fit, temperature_c):
    model = full_fit.model
    assert (model.tau1_s, model.tau2_s) == approx(true.TAU_S, rel=0.05)
    circuit = model.at(SOC[2:], temperature_c)
    for found, ohm in zip((circuit.r0_ohm, circuit.r1_ohm, circuit.r2_ohm), true.OHM, strict=True):
        assert found == approx(ohm * true.colder(temperature_c), rel=0.05)


def test_full_tests_leave_only_the_noise_and_assume_nothing_typical(full_fit):
    for run in full_fit.runs:
        assert rms_error_mv(run, full_fit.model) == approx(0.5, abs=0.15)
    assert "typical" not in assumed(full_fit.model)
    assert "poor" not in describe(full_fit)


def test_one_slow_discharge_is_enough(full_fit):
    model = fit([replace(true.slow_discharge(), temperature_c=None)])
    assert model.capacity_ah == approx(true.CAPACITY_AH, rel=0.001)
    error_v = np.abs(model.at(SOC, 25.0).ocv_v - true.ocv_v(SOC))
    assert (error_v < model.at(SOC, 25.0).error_v).all()
    assert (model.at(SOC, 25.0).error_v > 3 * full_fit.model.at(SOC, 25.0).error_v).all()
    for words in ("holds 5 Ah", "at 25 °C", "pulse test", "Hysteresis is", "cold", "--min-v"):
        assert words in assumed(model)


def test_a_cell_that_holds_more_than_its_label_is_counted_from_full():
    model = fit([true.slow_discharge()], capacity_ah=4.5)
    assert model.at(SOC, 25.0).ocv_v == approx(true.ocv_v(0.1 + 0.9 * SOC), abs=0.01)
    assert "down to -11 %" in assumed(model)


def test_a_slow_charge_adds_the_hysteresis_even_from_a_sensor_with_an_offset():
    charge = true.slow_charge()
    model = fit([true.slow_discharge(), replace(charge, current_a=charge.current_a - 0.02)])
    assert model.at(SOC, 25.0).hysteresis_v == approx(true.HYSTERESIS_V, abs=0.003)
    assert "Hysteresis" not in assumed(model)


@pytest.mark.slow
def test_pulses_at_an_unknown_soc_are_placed_and_their_resistance_holds_elsewhere():
    logs = [true.slow_discharge(), true.slow_charge(), true.pulses(sets=3, soc=0.6)]
    result = fit_runs(logs)
    assert result.runs[-1].soc[0] == approx(0.6, abs=0.015)
    assert result.model.at(SOC, 25.0).r0_ohm == approx(true.OHM[0], rel=0.1)


def test_an_soc_column_gives_the_capacity_and_a_missing_end_is_named():
    model = fit([true.pulses(with_soc=True)])
    assert model.capacity_ah == approx(true.CAPACITY_AH, rel=0.001)
    assert "covers 10 to 100 % only" in assumed(model)


def test_of_cycles_whose_count_drifts_one_discharge_is_kept():
    cycle = [(-0.25, 14_400, 60), (0, 600, 60), (0.25, 14_400, 60), (0, 600, 60)]
    log = true.record("cycles", cycle * 3)
    assert "gains or loses" not in assumed(fit([log]))
    model = fit([replace(log, current_a=np.where(log.current_a > 0, 1.1, 1) * log.current_a)])
    assert model.capacity_ah == approx(true.CAPACITY_AH, rel=0.005)
    assert "gains or loses 1.5 Ah" in assumed(model)


def test_an_ocv_table_is_followed():
    soc = np.r_[0, 0.02, 0.05, 0.1:1.01:0.1].round(2)
    table = table_as_log("table", soc, true.ocv_v(soc))
    model = fit([table], capacity_ah=280.0)
    assert model.at(soc, 25.0).ocv_v == approx(true.ocv_v(soc), abs=0.002)
    assert 0.0001 < model.at(np.array(0.5), 25.0).r0_ohm < 0.0005  # as sold: about 0.2 mΩ
    assert "--capacity-ah" in assumed(fit([table]))


def test_the_order_of_the_logs_does_not_matter():
    logs = [true.slow_discharge(), true.slow_charge()]
    assert (fit(logs).tables.values == fit(logs[::-1]).tables.values).all()


def test_a_poor_fit_is_called_one():
    log = true.slow_discharge()
    noisy_v = log.voltage_v - np.resize([0, 0, 0, 0.15], len(log.time_s))
    assert "A poor fit to discharge" in describe(fit_runs([replace(log, voltage_v=noisy_v)]))


@pytest.mark.parametrize(
    ("log", "lacks"),
    [
        (true.record("rested", [(0, 600, 60), (-0.05, 72_000, 120)]), []),
        (true.slow_discharge(), ["no rest"]),
        (true.slow_charge(temperature_c=45.0), ["no rest", "no discharge", "nothing near 25 °C"]),
    ],
)
def test_what_the_data_lacks_is_listed(log, lacks):
    listed = assumed(fit([log]))
    assert [k for k in ("no rest", "no discharge", "nothing near 25 °C") if k in listed] == lacks
