"""What proves that some cells lead, and what only looks like it."""

import numpy as np
import pytest
from pytest import approx

from service.core.cells.tables import RESISTANCES
from service.core.tuning import ORDER_SOC
from service.files.cells import load_cell
from tests.service.core.estimation.pack import LFP, Pack

NMC = load_cell("lg-m50-nmc")


def proven(pack, end=1):
    order = pack.estimate.health.order
    return np.zeros(pack.count) if order is None else order[end]


def charged(soc, offset_v=0.0):
    pack = Pack(LFP, soc)
    pack.offset_v += offset_v
    pack.run(60)
    while pack.cells.soc.max() < 0.99:
        pack.step(10, 0.5)
    pack.run(300)
    return pack


def test_cells_that_climb_the_knee_lead_those_that_do_not():
    pack = charged([0.92, 0.92, 0.8, 0.8])
    assert proven(pack) == approx(ORDER_SOC / 2 * np.array([1, 1, -1, -1]), abs=0.002)
    assert not proven(pack, end=0).any()


def test_the_equalizer_uses_the_proof_up_and_a_rest_gives_no_more():
    pack = charged([0.92, 0.92, 0.8, 0.8])
    point_a = 36 * LFP.capacity_ah / 600 * np.array([0, 0, 1, 1])
    pack.run(600, balance_a=point_a)
    assert np.ptp(proven(pack)) == approx(ORDER_SOC - 0.01, abs=0.002)
    pack.run(1200, balance_a=point_a)
    assert not proven(pack).any()


@pytest.mark.parametrize("offset_mv", [-250, 0, 100])
def test_a_reading_that_is_off_proves_no_order(offset_mv):
    assert not proven(charged([0.92] * 4, np.array([0, offset_mv / 1000, 0, 0]))).any()


def test_cells_that_fall_off_the_plateau_are_low():
    pack = Pack(LFP, [0.14, 0.14, 0.3, 0.3])
    pack.run(60)
    while pack.cells.soc.min() > 0.03:
        pack.step(10, -0.5)
    assert np.sign(proven(pack, end=0)).tolist() == [-1, -1, 1, 1]


def test_a_cell_that_lags_one_unbroken_charge_is_proven_low_by_less_than_it_is():
    values = NMC.tables.values.copy()
    values[RESISTANCES] *= 0.3
    pack = Pack(NMC, [0.3] * 5 + [0.26], plant=NMC.with_values(values))
    pack.run(2400, 2.5)
    assert proven(pack).argmin() == 5 and 0.003 < np.ptp(proven(pack)) < 0.04
    pack.run(120)
    assert not proven(pack).any()
