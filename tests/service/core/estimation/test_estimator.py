import json

import numpy as np
import pytest

from service.core.estimation.estimator import Estimator
from service.core.estimation.settings import EstimatorSettings
from tests.service.core.estimation.pack import LFP, NCA, Pack

SPREAD = np.array([0.25, 0.4, 0.5, 0.55, 0.7])
PLATEAU = np.array([0.42, 0.46, 0.5, 0.54, 0.58])


def told(model, soc, **kwargs):
    pack = Pack(model, soc, **kwargs)
    pack.estimator.set_soc(soc, 0.0002)
    pack.step(0.0)
    return pack


def is_honest(pack):
    within = np.abs(pack.error) < 3 * pack.estimate.sigma
    return within.all() and (np.abs(pack.relative_error) < 4 * pack.estimate.relative_sigma).all()


def test_the_first_voltages_place_resting_nca_cells():
    pack = Pack(NCA, SPREAD)
    pack.step(0.0)
    assert np.abs(pack.relative_error).max() < 0.007
    assert pack.proven_gap > 0.4
    assert is_honest(pack)


def test_the_lfp_plateau_leaves_the_level_open_and_proves_no_gap():
    pack = Pack(LFP, np.full(8, 0.5), resistance_pct=20)
    gaps = []
    for _ in range(60):
        pack.step(10.0, 1.25)
        gaps.append(pack.proven_gap)
    assert max(gaps) < 0
    assert pack.estimate.sigma.min() > 0.03
    assert is_honest(pack)


def test_an_empty_lfp_cell_among_half_full_ones_is_seen_at_once():
    pack = Pack(LFP, [0.5, 0.5, 0.04, 0.5])
    assert pack.step(0.0).soc[2] < 0.1
    assert pack.proven_gap > 0.1


def test_known_lfp_differences_blur_only_with_the_charge_moved():
    pack = told(LFP, PLATEAU)
    pack.run(360, balance_a=np.array([2.5, 0, 0, 0, 0]))
    assert pack.estimate.soc[0] == pytest.approx(0.52, abs=0.002)
    assert 0.0004 < pack.estimate.relative_sigma[0] < 0.001
    assert pack.estimate.relative_sigma[1:].max() < 0.0004
    assert is_honest(pack)


def test_a_difference_seen_at_the_top_is_remembered_on_the_plateau():
    pack = Pack(LFP, [0.8, 0.8, 0.88, 0.8])
    while pack.cells.voltage_v(1.25).max() < 3.6:
        pack.step(10.0, 1.25)
    pack.run(2700, -1.25, interval_s=30)
    # Here it might be a difference in capacity; back at the top it is certain either way.
    moved = 2700 * 1.25 / 3600
    at_top = pack.estimate.soc + moved / pack.estimate.capacity_ah
    doubt = 2 * pack.estimate.relative_sigma_after(moved / LFP.capacity_ah)
    assert (at_top - doubt)[2] - np.median(at_top) > pack.gap / 4
    assert is_honest(pack)


def test_the_sample_rate_hardly_matters():
    def estimate(interval_s):
        pack = Pack(NCA, SPREAD)
        pack.step(0.0)
        pack.run(300, -1.0, interval_s=interval_s)
        return pack.run(300, interval_s=interval_s)

    quick, slow = estimate(0.25), estimate(60.0)
    assert quick.soc == pytest.approx(slow.soc, abs=0.003)
    assert quick.sigma == pytest.approx(slow.sigma, rel=0.25)
    assert quick.relative_sigma == pytest.approx(slow.relative_sigma, rel=0.25)


def test_a_cell_has_no_soc_until_it_has_had_a_voltage():
    pack = Pack(NCA, SPREAD)
    pack.unread[:] = True
    assert np.isnan(pack.run(30, -1.0).soc).all()
    pack.unread[1:] = False
    assert np.isnan(pack.run(60).soc).tolist() == [True, False, False, False, False]
    pack.unread[0] = False
    assert pack.step(0.1).soc[0] == pytest.approx(pack.cells.soc[0], abs=0.02)


def test_counting_goes_on_without_voltages():
    pack = told(NCA, SPREAD)
    pack.unread[:] = True
    pack.run(1800, 1.0, interval_s=60)
    assert pack.estimate.soc == pytest.approx(SPREAD + 0.5 / NCA.capacity_ah, abs=1e-4)
    assert is_honest(pack)


def test_a_lost_current_sensor_widens_the_level_but_not_the_differences():
    pack = told(LFP, PLATEAU)
    pack.sensor_lost = True
    pack.run(900, -1.0)
    assert pack.estimate.sigma.min() > 0.03
    assert pack.estimate.relative_sigma.max() < 0.002
    assert is_honest(pack)


@pytest.mark.parametrize(
    ("model", "true", "claimed"),
    [
        (NCA, SPREAD, SPREAD + 0.25),
        (NCA, SPREAD, SPREAD[::-1]),
        (NCA, SPREAD, SPREAD + np.array([0, 0, 0.05, 0, 0])),
        (LFP, np.full(3, 0.995), np.full(3, 0.5)),
    ],
)
def test_a_prior_that_the_voltage_contradicts_is_dropped(model, true, claimed):
    pack = Pack(model, true)
    pack.estimator.set_soc(claimed, 0.0002)
    pack.step(0.0)
    assert pack.estimator.refutations == 1
    assert np.abs(pack.error).max() < 0.015


@pytest.mark.parametrize("wild_v", [0.0, 3.35, 6.5])
def test_a_brief_wild_reading_is_ignored(wild_v):
    pack = told(LFP, PLATEAU)
    for _ in range(6):
        sample = pack.sample(10.0)
        sample.cell_v[1] = wild_v
        estimate = pack.estimator.update(sample)
    assert estimate.soc == pytest.approx(PLATEAU, abs=0.001)


def test_a_step_at_rest_is_an_offset_and_not_charge():
    pack = told(NCA, SPREAD)
    pack.run(60)
    pack.offset_v[3] -= 0.06
    pack.run(600)
    assert np.abs(pack.error).max() < 0.003
    offset_v = pack.estimator.snapshot()["states"]["offset_v"]["mean"]
    assert offset_v[3] == pytest.approx(-0.06, abs=0.003)


def test_a_leak_is_followed_and_measured():
    pack = told(NCA, SPREAD)
    pack.cells.short_a[1] = 0.01 * NCA.capacity_ah
    pack.run(3 * 3600, interval_s=30)
    assert np.abs(pack.relative_error).max() < 0.005
    assert pack.estimate.health.leak == pytest.approx([0, 0.01, 0, 0, 0], abs=0.002)


@pytest.mark.parametrize("model", [LFP, NCA])
def test_a_resistance_that_changes_is_not_charge(model):
    pack = told(model, PLATEAU + 0.2)
    for pack_a in (-1.0, 0.0):
        pack.run(300, pack_a)
    pack.cells.age(np.ones(pack.count), np.where(np.arange(pack.count) == 2, 5.0, 1.0))
    for pack_a in (-1.0, 0.0, -1.0):
        pack.run(600, pack_a)
        assert abs(pack.relative_error[2]) < 0.015 and is_honest(pack)
    assert pack.estimate.resistance_ohm[2] == pytest.approx(pack.cells.r0_ohm[2], rel=0.35)


@pytest.mark.parametrize(("low_v", "true"), [(0.04, 0.55), (0.0, 0.25)])
def test_a_lone_difference_on_the_plateau_proves_nothing_and_sigma_says_so(low_v, true):
    pack = Pack(LFP, [0.55, 0.55, true, 0.55, 0.55])
    pack.offset_v[2] -= low_v
    pack.run(1800, interval_s=30)
    assert pack.proven_gap < 0 and is_honest(pack)


def test_a_dose_into_a_small_cell_stays_in_the_band():
    pack = told(LFP, PLATEAU)
    pack.cells.capacity_ah[0] *= 0.8
    pack.run(540, balance_a=np.array([2.5, 0, 0, 0, 0]))
    assert 0.03 < abs(pack.error[0]) < 3 * pack.estimate.sigma[0]


@pytest.mark.parametrize(("start", "pack_a", "end"), [(0.97, 0.5, 1.0), (0.03, -0.5, 0.0)])
def test_soc_stops_at_full_and_empty(start, pack_a, end):
    pack = Pack(LFP, [start])
    soc = np.array([pack.step(5.0, pack_a).soc for _ in range(140)])
    assert ((soc >= 0) & (soc <= 1)).all()
    assert soc[-1] == end


def test_the_sensor_offset_is_learnt():
    pack = Pack(NCA, SPREAD, offset_a=0.03)
    pack.run(8 * 3600, interval_s=300)
    assert pack.estimate.current_offset_a == pytest.approx(0.03, abs=0.003)
    assert np.abs(pack.error).max() < 0.01


def test_capacity_and_resistance_are_learnt():
    pack = Pack(NCA, np.full(4, 0.9), plant=NCA.scaled(0.92 * NCA.capacity_ah), capacity_pct=2)
    for pack_a in (-1.4, 0, 1.4, 0) * 2:
        pack.run(4200 if pack_a else 600, pack_a, interval_s=60)
    assert pack.estimate.capacity_ah == pytest.approx(pack.cells.capacity_ah, rel=0.015)
    assert pack.estimate.resistance_ohm == pytest.approx(pack.cells.r0_ohm, rel=0.1)


@pytest.mark.parametrize(("soc", "sigma"), [([0.5], 0.01), ([0.5, 50], 0.01), ([0.5, 0.5], np.nan)])
def test_a_senseless_prior_is_refused(soc, sigma):
    with pytest.raises(ValueError, match="from 0 to 1"):
        Pack(NCA, [0.5, 0.5]).estimator.set_soc(np.array(soc), sigma)


def resumed(pack, age_s):
    snapshot = json.loads(json.dumps(pack.estimator.snapshot(), allow_nan=False))
    pack.estimator = pack.new_estimator()
    pack.estimator.restore(snapshot, age_s)
    return pack.step(0.0)


def test_a_fresh_snapshot_resumes_where_it_left_off():
    pack = told(LFP, PLATEAU)
    before = pack.run(305, balance_a=np.array([2.5, 0, 0, 0, -2.5]), interval_s=5)
    after = resumed(pack, 1.0)
    assert pack.estimator.refutations == 0
    assert after.soc == pytest.approx(before.soc, abs=2e-4)
    widened = after.relative_sigma / before.relative_sigma
    assert widened.min() >= 1 and widened.max() < 1.4


def test_a_restart_while_balancing_does_not_take_polarisation_for_charge():
    pack = told(NCA, SPREAD)
    pack.run(600, balance_a=np.array([2.0, 0, 0, 0, 0]))
    pack.sample(5.0)
    resumed(pack, 5.0)
    pack.run(300)
    assert pack.estimator.refutations == 0
    assert np.abs(pack.relative_error).max() < 0.003


def test_a_kill_at_83_per_cent_under_load_resumes_within_a_point():
    pack = told(LFP, np.full(4, 0.9))
    pack.run(500, -1.25)
    pack.sample(20.0, -1.25)  # what the snapshot missed
    snapshot, pack.estimator = pack.estimator.snapshot(), pack.new_estimator()
    pack.estimator.restore(snapshot, 20.0)
    for _ in range(30):
        pack.step(10.0, -1.25)
        assert np.abs(pack.error).max() < 0.01


@pytest.mark.parametrize("age_s", [86_400.0, None, -5.0])
def test_an_old_snapshot_keeps_the_differences_and_doubts_the_level(age_s):
    pack = told(LFP, PLATEAU)
    after = resumed(pack, age_s)
    assert after.sigma.min() > 0.02
    assert pack.proven_gap > 0.12
    assert is_honest(pack)


@pytest.mark.parametrize(("since", "within"), [(0.83, 0.015), (0.2, 0.06)])
def test_after_an_unknown_time_the_soc_stands_unless_the_voltages_refute_it(since, within):
    pack = told(LFP, np.full(4, 0.9))
    pack.run(500, -1.25)
    pack.cells.step(np.full(4, -1.25), (0.83 - since) * 7200)
    pack.sample(7200.0)
    resumed(pack, None)
    pack.run(300)
    assert np.abs(pack.error).max() < within and is_honest(pack)


def test_a_snapshot_taken_before_any_voltage_restores_to_ignorance():
    pack = Pack(NCA, SPREAD)
    assert resumed(pack, 1.0).soc == pytest.approx(SPREAD, abs=0.015)


@pytest.mark.parametrize(
    "change",
    [{"version": 4}, {"cell": "other"}, {"states": {}}, {"known": [True]}, {"hysteresis": 3}],
)
def test_a_snapshot_that_does_not_fit_is_refused_and_changes_nothing(change):
    estimator = told(LFP, PLATEAU).estimator
    good = estimator.snapshot()
    with pytest.raises(ValueError, match="saved estimate"):
        estimator.restore(good | change, 1.0)
    assert estimator.snapshot() == good


def test_a_snapshot_of_another_pack_is_refused():
    other = Estimator(LFP, np.full(5, 100.0), EstimatorSettings())
    with pytest.raises(ValueError, match="another pack"):
        other.restore(told(LFP, PLATEAU).estimator.snapshot(), 1.0)


@pytest.mark.parametrize("health", [0.6, 0.8])
def test_a_faded_pack_is_full_when_it_is_full_and_its_capacity_is_learnt(health):
    pack = Pack(LFP.scaled(100), [0.03] * 4, plant=LFP.scaled(100 * health))
    while pack.cells.voltage_v(30).max() < 3.58:
        pack.step(20, 30)
    assert np.abs(pack.error).max() < 0.03
    assert pack.estimate.capacity_ah.mean() == pytest.approx(100 * health, rel=0.05)


def test_a_load_that_ran_unread_does_not_prove_the_cells_matched():
    pack = Pack(NCA, [0.9] * 4)
    pack.cells.capacity_ah[2] *= 0.85
    pack.unread[:] = True
    pack.run(1800, -1.5)
    pack.unread[:] = False
    pack.run(1200)
    pack.run(2400, -1.5)
    capacity_ah = pack.run(1200).capacity_ah
    assert capacity_ah[2] / np.median(capacity_ah) == pytest.approx(0.85, abs=0.03)


def test_voltages_that_are_set_aside_correct_nothing_but_still_test_a_given_soc():
    pack = Pack(NCA, [0.9] * 4)
    pack.estimator.set_soc(np.array([0.8, 0.9, 0.9, 0.9]), 0.0002)
    for _ in range(360):
        estimate = pack.estimator.update(pack.sample(10.0, -1.5), blind=True)
    assert estimate.soc[1] - estimate.soc[0] == pytest.approx(0.1, abs=0.001)
    assert not pack.estimator.denies(pack.cells.soc, 0.0002).any()
    assert pack.estimator.denies(np.full(4, 0.9), 0.0002).all()


def test_a_resistance_learnt_under_a_wrong_config_does_not_outlast_a_restart():
    pack = Pack(NCA, [0.5] * 4)
    pack.run(60)
    saved = pack.estimator.snapshot()
    saved["states"]["ohmic"]["mean"] = [17.0, 17.0, 17.0, 20.0]
    pack.estimator.restore(saved, 0.0)
    assert pack.estimator.memory.filter.published.estimate.health.resistance.tolist() == [
        5,
        5,
        5,
        8,
    ]
