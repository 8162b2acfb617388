import numpy as np
import pytest

from service.files.cells import PRESETS, load_cell

SOC = np.linspace(0, 1, 201)


def test_the_published_names():
    assert PRESETS == (
        "a123-26650-lfp",
        "lg-m50-nmc",
        "nissan-leaf-2013-lmo",
        "panasonic-18650pf-nca",
    )


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_carries_its_name_and_credit(name):
    cell = load_cell(name)
    assert cell.name == name
    assert "doi:10." in cell.credit or "github.com/" in cell.credit


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_is_physical_from_minus_10_to_35_c(name):
    cell = load_cell(name)
    circuits = [cell.at(SOC, float(celsius)) for celsius in range(-10, 36, 5)]
    for circuit in circuits:
        assert (circuit.ocv_slope_v > 0).all()
        assert cell.min_v < circuit.ocv_v.min() < circuit.ocv_v.max() < cell.max_v


@pytest.mark.parametrize("name", [name for name in PRESETS if name != "lg-m50-nmc"])
def test_hysteresis_and_resistance_are_typical_from_minus_10_to_35_c(name):
    circuits = [load_cell(name).at(SOC, float(celsius)) for celsius in range(-10, 36, 5)]
    assert all((circuit.hysteresis_v[20:180] < 0.05).all() for circuit in circuits)
    settled_ohm = np.array([c.r0_ohm + c.r1_ohm + c.r2_ohm for c in circuits])
    warming = settled_ohm[1:, 20:180] / settled_ohm[:-1, 20:180]
    assert warming.max() < 1.02  # LiFePO4 is level from 20 to 25 °C near 90 %
    cold_to_warm = settled_ohm[0, 100] / settled_ohm[-1, 100]
    assert 3 < cold_to_warm < 20


def test_the_lg_has_the_wide_hysteresis_near_empty_that_was_measured():
    """At 45 °C and 0.5 A, its charge and discharge lie twice these voltages apart."""
    circuit = load_cell("lg-m50-nmc").at(np.array([0.1, 0.15, 0.2, 0.5]), 45.0)
    drop_v = 0.5 * (circuit.r0_ohm + circuit.r1_ohm + circuit.r2_ohm)
    measured_v = [0.084, 0.042, 0.046, 0.031]
    assert circuit.hysteresis_v + drop_v == pytest.approx(measured_v, abs=0.012)


def test_the_lg_is_more_resistive_at_the_cold_end_of_its_range():
    cold, warm = (load_cell("lg-m50-nmc").at(SOC[20:180], celsius) for celsius in (10.0, 45.0))
    assert (cold.r0_ohm + cold.r1_ohm + cold.r2_ohm > warm.r0_ohm + warm.r1_ohm + warm.r2_ohm).all()
