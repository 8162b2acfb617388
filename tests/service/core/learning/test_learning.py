"""Cells of a known make, wired straight to an estimator that is told another."""

from dataclasses import replace

import numpy as np
import pytest

from service.core import tuning
from service.core.cells.families import family
from service.core.jobs import InlineJobs, Job
from service.core.learning import lesson
from service.files.cells import load_cell
from tests.harm.foreign import FOLDER
from tests.service.core.estimation.pack import LFP, NCA, Pack

LEAF, PRADA = load_cell("nissan-leaf-2013-lmo"), load_cell(FOLDER / "prada2013.json")
TITANATE = load_cell(FOLDER / "titanate-like.json")
LABEL_AH, LOAD_A, STEP_S = 10.0, 2.0, 120.0
SOC = [0.6, 0.64, 0.57, 0.61, 0.55, 0.62]


def pack_of(real, told, real_ah=LABEL_AH, soc=SOC):
    return Pack(told.scaled(LABEL_AH), soc, plant=real.scaled(real_ah), capacity_pct=8)


def drive(pack, to_soc, gain=1.0):
    """Until the first cell gets there, and then rests. Returns any mismatch that was said."""
    way, said = np.sign(to_soc - pack.cells.soc.mean()), ""
    load_a = way * LOAD_A * pack.cells.capacity_ah.mean() / LABEL_AH
    resting = 10
    while resting:
        going = resting == 10 and (way * (to_soc - pack.cells.soc)).min() > 0
        sample = pack.sample(
            STEP_S / (1 + 2 * (abs(to_soc - pack.cells.soc).min() < 0.03)), load_a * going
        )
        read_a = gain * sample.pack_a
        pack.estimate = pack.estimator.update(replace(sample, pack_a=read_a, mean_pack_a=read_a))
        said = said or pack.estimator.learner.memory.mismatch
        resting -= not going
    return said


def cycle(pack, gain=1.0):
    return [drive(pack, soc, gain) for soc in (0.99, 0.04, 0.99)]


@pytest.mark.parametrize(
    ("real", "told"),
    [
        (LEAF, family("nmc")),
        (LEAF, NCA),
        (PRADA, LFP),
        (LFP, family("lfp")),
        (TITANATE, family("other", 1.5, 2.75)),
    ],
    ids=lambda model: model.name,
)
def test_one_cycle_teaches_the_cell_and_each_capacity(real, told):
    pack = pack_of(real, told)
    assert not any(cycle(pack))
    model, estimate = pack.estimator.model, pack.estimate
    assert model.learnt
    sizes = estimate.capacity_ah / pack.cells.capacity_ah
    assert np.ptp(sizes) < 0.015 < np.ptp(pack.cells.capacity_ah) / LABEL_AH / 4
    assert sizes.mean() == pytest.approx(1, abs=0.12)
    assert np.abs(pack.relative_error).max() < 0.0075
    assert (np.abs(pack.error) < 3 * estimate.sigma).all()
    # The learnt curve has the real one's voltage, so many amp-hours below the top.
    below_ah = np.array([2.0, 4.0, 6.0])
    learnt_v = model.rest_v(estimate.soc[0] - below_ah / estimate.capacity_ah[0])
    real_v = real.rest_v(pack.cells.soc[0] - below_ah / pack.cells.capacity_ah[0])
    assert learnt_v == pytest.approx(real_v, abs=0.015)


@pytest.mark.parametrize("preset", [NCA, LFP], ids=lambda model: model.name)
def test_a_preset_that_fits_is_kept_and_said_to(preset):
    pack = pack_of(preset, preset)
    assert "has yet to bear out" in pack.estimator.progress.words
    assert not any(cycle(pack))
    assert pack.estimator.model is pack.model
    assert pack.estimator.progress.words.startswith(f"The pack has matched {preset.name} from")


def test_the_level_is_vague_until_the_pack_has_borne_its_preset_out():
    """At rest, a Leaf cell at 60 % has the voltage of this preset at 80 %."""
    pack = pack_of(LEAF, NCA, soc=[0.6] * 4)
    pack.run(300)
    assert (pack.error > 0.15).all() and (pack.error < 3 * pack.estimate.sigma).all()
    right = pack_of(NCA, NCA, soc=[0.8] * 4)
    drive(right, 0.2), drive(right, 0.5)
    assert right.estimate.sigma.max() < 0.03


def test_a_short_stretch_of_plateau_teaches_nothing_and_proves_no_gap():
    pack = pack_of(PRADA, family("lfp"), soc=[0.5, 0.52, 0.48, 0.5])
    for soc in (0.62, 0.42) * 3:
        drive(pack, soc)
    assert pack.estimator.model.guessed
    assert "waits for a full charge" in pack.estimator.progress.words
    assert pack.proven_gap < 0
    assert (np.abs(pack.error) < 3 * pack.estimate.sigma).all()


def test_a_very_small_cell_is_sized_in_one_cycle():
    pack = pack_of(LFP, LFP, soc=[0.7] * 5 + [0.5])
    pack.cells.capacity_ah[:] = [LABEL_AH] * 5 + [0.6 * LABEL_AH]
    cycle(pack)
    assert pack.estimate.capacity_ah == pytest.approx(pack.cells.capacity_ah, rel=0.05)


@pytest.mark.parametrize(
    ("real", "told", "real_ah", "gain", "words"),
    [
        (NCA, family("nmc"), 3.0, 1, "held about 3"),
        (NCA, family("nmc"), 30.0, 1, "held about"),
        (LFP, family("lfp"), 2.5, 1, "held about"),
        (NCA, family("nmc"), 10.0, -1, "fill as charge is counted out"),
        (LFP, family("lfp"), 10.0, -1, "fill as charge is counted out"),
        (NCA, family("nmc"), 10.0, 0, "on 0 % of its capacity"),
        (LFP, family("nmc"), 10.0, 1, "a limit of 4.2 V is not safe"),
        (TITANATE, family("other", 1.5, 3.15), 10.0, 1, "a limit of 3.15 V is not safe"),
    ],
)
def test_a_defect_is_named_and_not_learnt(real, told, real_ah, gain, words):
    """The cells are alike, as the verdict is on the middle one, which must reach the ends."""
    pack = Pack(told.scaled(LABEL_AH), [0.6] * 6, plant=real.scaled(real_ah))
    assert words in " ".join(cycle(pack, gain))


@pytest.mark.parametrize("days", [3, 14])
def test_a_sensors_offset_over_a_long_rest_is_no_mismatch(days):
    pack = pack_of(LEAF, family("nmc"))
    pack.offset_a = 0.02  # 5 points a day
    said = [drive(pack, 0.95), drive(pack, 0.5)]
    pack.run(days * 86_400, interval_s=3600)
    assert not any([*said, drive(pack, 0.1), drive(pack, 0.95)])
    assert (np.abs(pack.error) < 3 * pack.estimate.sigma).all()


@pytest.mark.parametrize(
    ("real", "told"), [(NCA, NCA), (LEAF, family("nmc")), (LFP, family("lfp"))]
)
@pytest.mark.parametrize(("load_a", "offset_a"), [(0.0, 0.07), (-0.04, 0.0)])
def test_days_of_a_current_as_small_as_an_offset_teach_nothing(real, told, load_a, offset_a):
    pack = pack_of(real, told)
    pack.offset_a = offset_a
    for _ in range(4 * 24):
        pack.step(3600, load_a)
        assert not pack.estimator.learner.memory.mismatch
    assert pack.estimator.model is pack.model


def test_the_record_is_bounded_and_does_not_grow_at_rest(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_ROWS", 60)
    pack = pack_of(NCA, NCA)
    cycle(pack)
    pack.run(7200, interval_s=600)
    record = pack.estimator.learner.memory.record
    assert len(kept := record.history.kept) == 60
    pack.run(86_400, interval_s=600)
    assert record.history.kept is kept


def test_a_lesson_that_comes_late_is_carried_forward_by_the_count(monkeypatch):
    pack = pack_of(LEAF, family("nmc"))
    prompt, asked = InlineJobs.result, []

    def late(jobs, job):
        asked.append(job)
        return None if job is Job.LESSON and asked.count(job) % 12 else prompt(jobs, job)

    monkeypatch.setattr(InlineJobs, "result", late)
    cycle(pack)
    assert pack.estimator.model.learnt
    assert np.abs(pack.relative_error).max() < 0.005


def test_arithmetic_that_fails_teaches_nothing_and_stops_nothing(monkeypatch):
    monkeypatch.setattr(lesson, "aligned", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    pack = pack_of(LEAF, family("nmc"))
    assert not drive(pack, 0.9)
    assert pack.estimator.model.guessed


def test_a_guessed_curve_does_not_pull_a_good_count_away():
    pack = pack_of(PRADA, family("lfp"))
    pack.estimator.set_soc(np.array(SOC), 0.0002)
    drive(pack, 0.3)
    assert pack.estimator.model.guessed
    assert np.abs(pack.error).max() < 0.03
    assert (pack.estimate.capacity_ah / pack.cells.capacity_ah).mean() == pytest.approx(1, abs=0.04)


def test_a_lesson_does_not_blur_what_the_filter_knows_better():
    pack = Pack(family("nmc").scaled(LABEL_AH), SOC, plant=LEAF.scaled(LABEL_AH))
    pack.estimator.set_soc(np.array(SOC), 0.0002)
    pack.run(600)
    for _ in range(60):
        before = pack.estimate
        pack.step(STEP_S, -LOAD_A)
        if pack.estimator.model.learnt:
            break
    assert pack.estimator.model.learnt
    assert np.median(pack.estimate.relative_sigma) < 1.1 * np.median(before.relative_sigma)


def test_a_learnt_curve_does_not_size_the_cells_where_the_pack_has_not_been(monkeypatch):
    pack = pack_of(NCA, family("nmc"), soc=[0.6, 0.7, 0.5, 0.62, 0.55, 0.65])
    drive(pack, 0.9), drive(pack, 0.4)
    assert pack.estimator.model.learnt
    monkeypatch.setattr(pack.estimator.learner, "study", lambda question: lesson.Lesson())
    drive(pack, 0.1)
    assert np.ptp(pack.estimate.capacity_ah / pack.cells.capacity_ah) < 0.03
    assert np.abs(pack.relative_error).max() < 0.0075


def test_a_model_that_fits_is_learnt_again_from_a_far_longer_record():
    pack, taught = pack_of(LEAF, family("nmc")), []
    for soc in (0.9, 0.3) * 3:
        drive(pack, soc)
        taught.append(pack.estimator.learner.memory.record.taught_rows)
    assert taught[-1] > 1.5 * taught[2] > 0


@pytest.mark.parametrize(("low_soc", "replaced"), [(0.26, True), (0.6, False)])
def test_only_a_record_of_most_of_a_learnt_curve_may_replace_it(low_soc, replaced):
    pack = pack_of(LEAF, family("nmc"))
    drive(pack, 0.95), drive(pack, 0.2), drive(pack, 0.95)
    learner, model = pack.estimator.learner, pack.estimator.model
    learner.restart()
    drive(pack, low_soc), drive(pack, 0.9)
    soc, gain = pack.estimate.soc, LABEL_AH / pack.estimate.capacity_ah
    question = lesson.Question(learner.memory.record.history, model, soc, gain, richer=True)
    assert bool(learner.study(question).change) == replaced


def test_a_far_smaller_cell_of_the_presets_make_is_named_soon_after_the_first_turn():
    pack = Pack(LFP.scaled(LABEL_AH), [0.55, 0.6, 0.52, 0.58, 0.62, 0.54], plant=LFP.scaled(1.4))
    pack.step(1.0)
    said = ""
    for load_a in [0.7] * 80 + [0.0] * 10 + [-0.7] * 90:
        pack.step(30.0, load_a)
        said = said or pack.estimator.learner.memory.mismatch
    assert "held about 1" in said
