import pytest

from tests.service.telemetry.packs import SimulatedPack


def test_a_bleeding_cell_shows_its_current():
    state = SimulatedPack("passive-12s").state_at(15)
    fullest = 4
    assert state.balance_a[fullest] == pytest.approx(-state.cell_v[fullest] / 15, abs=0.002)
