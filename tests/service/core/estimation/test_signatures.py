"""Each fault that looks like charge stays inside the error bound, which sigma alone would not."""

from dataclasses import replace

import numpy as np
import pytest

from sim.plant.cells import CellSpread, CircuitCells
from tests.service.core.estimation.pack import LFP, NCA, Pack

THIRD = np.arange(6) == 2


def given(soc, model=NCA, **more):
    pack = Pack(model, soc, **more)
    pack.estimator.set_soc(np.array(soc), 0.0002)
    pack.run(300)
    return pack


def with_cells(pack, **each):
    pack.cells = CircuitCells(pack.model, pack.cells.soc, CellSpread(), pack.rng, **each)
    return pack


def assert_only_the_bound_holds(pack):
    error = np.abs(pack.relative_error)
    assert (error > 2 * pack.estimate.relative_sigma).any()
    assert (error < pack.estimate.error_bound).all()


def test_a_reading_that_drifts():
    pack = given([0.6] * 6)
    for _ in range(48):
        pack.offset_v += 0.001 * THIRD
        pack.run(600, interval_s=30)
    assert_only_the_bound_holds(pack)


def test_resistance_under_one_unbroken_load():
    pack = with_cells(Pack(NCA, [0.6] * 6), resistance_scale=1.0 + (np.arange(6) < 2))
    estimate = pack.run(300, -2.9)
    assert pack.gap < 0.005 and np.ptp(estimate.soc) > 0.05
    assert (np.abs(pack.relative_error) < estimate.health.bias_bound)[:2].all()


def test_a_reading_that_was_wrong_until_it_stepped():
    pack = Pack(NCA, [0.6] * 6)
    pack.offset_v += 0.08 * THIRD
    pack.run(600)
    pack.offset_v -= 0.08 * THIRD
    pack.run(600)
    assert_only_the_bound_holds(pack)


def test_differences_read_off_another_makes_curve():
    values = NCA.tables.values.copy()
    values[0] = 3.7 + 1.25 * (values[0] - 3.7)
    pack = Pack(NCA, np.linspace(0.45, 0.65, 6), plant=NCA.with_values(values))
    pack.run(600)
    assert_only_the_bound_holds(pack)


def test_what_cells_part_by_under_an_uncounted_load_proves_no_gap():
    pack = with_cells(given([0.8] * 6), capacity_ah=NCA.capacity_ah * np.linspace(0.85, 1.15, 6))
    for _ in range(400):
        sample = replace(pack.sample(10.0, -1.0), pack_a=0.0, mean_pack_a=0.0, unseen_a=1.0)
        pack.estimator.update(sample)
    estimate = pack.run(3600)
    assert pack.proven_gap > 0.05
    assert np.abs(estimate.soc - np.median(estimate.soc)).max() < estimate.error_bound.max()
    assert (estimate.soc - estimate.error_bound).max() < (estimate.soc + estimate.error_bound).min()


def test_a_step_is_no_charge_even_after_much_has_been_moved():
    pack = given([0.9] * 6)
    pack.run(300, balance_a=np.where(THIRD, -1.0, 0.2))
    pack.run(60)
    pack.offset_v -= 0.03 * THIRD
    pack.run(600)
    assert np.abs(pack.relative_error).max() < 0.015


def test_the_innovation_shows_a_step_once():
    pack = given([0.6] * 6)
    before = pack.estimate.health
    while pack.step(10.0).health is before:  # until a window begins
        pass
    pack.offset_v += 0.02 * THIRD
    seen = [pack.step(30.0).health for _ in range(4)]
    assert max(health.innovation_v[2] for health in seen) == pytest.approx(0.02, rel=0.2)
    assert (np.abs(seen[-1].innovation_v) < 3 * seen[-1].innovation_sigma_v).all()


def test_a_cold_end_that_is_first_read_under_load_keeps_a_wide_sigma():
    pack = with_cells(Pack(NCA, [0.77] * 6), ambient_c=np.linspace(6, 23, 6))
    for _ in range(300):
        sample = replace(pack.sample(10.0, -1.0), temperature_c=np.full(6, 23.0))
        pack.estimate = pack.estimator.update(sample)
    assert np.abs(pack.relative_error).max() < 0.02


def test_a_first_reading_in_a_long_load_allows_for_its_polarisation():
    pack = Pack(NCA, [0.7] * 6)
    for _ in range(60):
        pack.sample(10.0, -2.9)
    pack.step(1.0, -2.9)
    assert np.abs(pack.error).max() < 0.08


def test_a_cell_that_was_swapped_while_off_is_sized_afresh():
    pack = with_cells(Pack(NCA, [0.9] * 6), capacity_ah=NCA.capacity_ah * np.linspace(0.9, 1, 6))
    for load_a in 0.0, -1.5, 0.0, 1.5, 0.0:
        pack.run(3600, load_a, interval_s=30)
    saved, pack.estimator = pack.estimator.snapshot(), pack.new_estimator()
    pack.estimator.restore(saved, 3600.0)
    pack.cells.soc[2] = 0.6
    sigma = pack.run(300).health.capacity_sigma
    assert sigma[2] > 1.3 * sigma[~THIRD].max()


def test_a_leak_whose_innovations_stay_inside_the_gate_is_learnt():
    pack = given([0.6] * 6)
    for _ in range(100):
        pack.cells.soc -= 0.012 * 30 / 3600 * THIRD
        leak = pack.step(30.0).health.leak
    assert leak[2] == pytest.approx(0.012, rel=0.2)


def test_a_contradiction_that_passes_leaves_the_count_alone():
    pack = given([0.6] * 6)
    pack.offset_v += 0.25
    assert pack.run(80).health.inconsistent
    assert np.abs(pack.error).max() < 0.005


def test_what_a_known_bms_bleeds_is_not_learnt_as_a_leak():
    pack = given([0.6, 0.6, 0.7, 0.6, 0.6, 0.6])
    pack.estimator.memory.other_c_rate = 0.02
    for _ in range(240):
        pack.cells.soc -= 0.02 * 30 / 3600 * THIRD
        pack.step(30.0)
    assert abs(pack.estimate.health.leak[2]) < 0.002
    assert np.abs(pack.relative_error).max() < 0.002


@pytest.mark.parametrize("seed", range(3))
def test_the_misfits_of_unequal_cells_leave_several_levels_open(seed):
    pack = Pack(LFP, [0.8, 0.9, 0.7, 0.8, 0.85, 0.8], seed, capacity_pct=8, resistance_pct=30)
    pack.run(3600, -0.5, interval_s=30)
    estimate = pack.run(3600, interval_s=30)
    assert len(pack.estimator.memory.filter.belief.weight) > 2
    assert (np.abs(pack.relative_error) < estimate.error_bound).all()


def of_a_slower_batch():
    pack = Pack(NCA, np.linspace(0.5, 0.7, 6), plant=replace(NCA, tau2_s=3 * NCA.tau2_s))
    for load_a in 0, -1, 0, 1, 0:
        pack.run(1200, load_a, interval_s=30)
    return pack


def test_the_slow_time_constant_of_another_batch_is_found():
    tau_s = of_a_slower_batch().estimator.memory.counter.tau_s
    assert tau_s[1] == pytest.approx(3 * NCA.tau2_s, rel=0.25)


def test_a_reset_forgets_the_batch_with_the_covariance_that_allowed_for_it():
    pack = of_a_slower_batch()
    assert pack.estimator.memory.filter.batch.foreign
    pack.cells.soc += 0.3
    pack.run(180)
    memory = pack.estimator.memory
    assert memory.filter.refutations and not memory.filter.batch.foreign
    assert memory.counter.tau_s[1] == pytest.approx(NCA.tau2_s)


def test_a_small_cell_has_gone_further_in_a_discharge_while_off():
    pack = with_cells(given([0.98] * 6, LFP), capacity_ah=LFP.capacity_ah * (1 - 0.1 * THIRD))
    for load_a in -0.82, 0.0, 0.82, 0.0:
        pack.run(3600, load_a * LFP.capacity_ah, interval_s=30)
    saved, pack.estimator = pack.estimator.snapshot(), pack.new_estimator()
    pack.estimator.restore(saved, 10_800.0)
    for _ in range(3):
        pack.sample(3600.0, -0.1 * LFP.capacity_ah)
    estimate = pack.run(300, -0.1 * LFP.capacity_ah)
    assert (np.abs(pack.relative_error) < estimate.error_bound).all()
