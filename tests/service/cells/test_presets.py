import numpy as np
import pytest

from service.cells import PRESETS, load_cell

SOC = np.linspace(0, 1, 201)


def test_the_published_names():
    assert PRESETS == ("a123-26650-lfp", "panasonic-18650pf-nca")


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_carries_its_name_and_credit(name):
    cell = load_cell(name)
    assert cell.name == name
    assert "doi:10.17632/" in cell.credit


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_is_physical_from_minus_10_to_35_c(name):
    cell = load_cell(name)
    circuits = [cell.at(SOC, float(celsius)) for celsius in range(-10, 36, 5)]
    for circuit in circuits:
        assert (circuit.ocv_slope_v > 0).all()
        assert cell.min_v < circuit.ocv_v.min() < circuit.ocv_v.max() < cell.max_v
        assert (circuit.hysteresis_v[20:180] < 0.05).all()
    settled_ohm = np.array([c.r0_ohm + c.r1_ohm + c.r2_ohm for c in circuits])
    warming = settled_ohm[1:, 20:180] / settled_ohm[:-1, 20:180]
    assert warming.max() < 1.02  # LiFePO4 is level from 20 to 25 °C near 90 %
    cold_to_warm = settled_ohm[0, 100] / settled_ohm[-1, 100]
    assert 3 < cold_to_warm < 20
