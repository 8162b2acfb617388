from dataclasses import replace

import numpy as np
import pytest

from service.files.cells import load_cell
from service.lab.logfiles import Gap, PackLog, read_pack_log
from service.lab.survey.answers import answers, low_cells
from service.lab.survey.idle import with_idle_gaps
from service.lab.survey.repeats import without_repeats
from service.lab.survey.result import survey
from service.lab.survey.samples import samples
from service.lab.survey.sizing import sized
from service.lab.survey.stranded import stranded
from tests.service.lab.survey.plant_logs import SAMPLE, sample

NCA, LFP = (load_cell(name).scaled(50) for name in ("panasonic-18650pf-nca", "a123-26650-lfp"))


@pytest.fixture(scope="module")
def made_up():
    return sample()


def log_of(time_s, current_a, cell_v, gaps=()):
    time_s, current_a, cell_v = (np.array(v, dtype=float) for v in (time_s, current_a, cell_v))
    return PackLog("log", time_s, current_a, cell_v, np.full_like(cell_v, 25.0), gaps=gaps)


def test_the_sample_shows_what_was_put_into_it(made_up):
    truth, found = made_up[1], survey(read_pack_log(SAMPLE), NCA)
    assert {(f.code, f.cell) for f in found.findings} == {("cell-weak", 4), ("cell-resistance", 7)}
    assert np.flatnonzero(low_cells(found)).tolist() == [1]
    assert found.start_soc == pytest.approx(truth.start_soc, abs=0.015)
    assert found.end_soc == pytest.approx(truth.end_soc, abs=0.015)
    assert found.capacity_ah == pytest.approx(truth.capacity_ah, rel=0.02)
    assert found.resistance_ohm == pytest.approx(truth.resistance_ohm, rel=0.3)


def test_stranded_charge_by_hand():
    """The cells hold 50, 40 and 45 Ah and have room for 50, 60 and 45: the string gives 85."""
    none = np.zeros(3)
    found = stranded(np.array([0.5, 0.4, 0.5]), none, np.array([100.0, 100, 90]), none, none)
    mean_ah = 290 / 3
    assert found.usable_ah == pytest.approx(85)
    assert found.by_resistors.pct == pytest.approx(100 * (90 - 85) / mean_ah)
    assert found.by_active.pct == pytest.approx(100 * (mean_ah - 90) / mean_ah)
    assert found.total.pct == pytest.approx(100 * (mean_ah - 85) / mean_ah)


def test_a_short_rest_clears_no_cell_of_what_it_cannot_show():
    found = survey(log_of(range(0, 600, 30), [0] * 20, [[3.7, 3.701, 3.62, 3.7]] * 20), NCA)
    said = answers(found)
    assert said["Low"].startswith("Cell 3 by")
    assert all("cannot tell" in said[question] for question in ("Small", "Resistive", "Leaking"))
    assert "For capacities" in said["Log next"]


def test_a_label_that_is_far_out_is_corrected(made_up):
    size = sized(made_up[0], NCA.scaled(70))
    assert size.model.capacity_ah == pytest.approx(50, rel=0.04)
    assert not size.model.learnt


def test_the_curve_of_another_make_is_learnt(made_up):
    log, middle = made_up[0], np.array([0.5])
    other_v = log.cell_v + 0.08 * np.sin(2 * np.pi * (log.cell_v - 3.2))
    size = sized(replace(log, cell_v=other_v), NCA)
    usual_v = NCA.at(middle, 25.0).ocv_v
    assert size.model.learnt
    # With another curve the log cannot say where the ends are, so the size is known less well.
    assert size.model.capacity_ah == pytest.approx(50, rel=0.04)
    assert size.model.at(middle, 25.0).ocv_v == pytest.approx(
        usual_v + 0.08 * np.sin(2 * np.pi * (usual_v - 3.2)), abs=0.03
    )


def test_repeated_readings_are_left_out_only_if_they_are_the_habit():
    current_a = np.repeat(np.arange(30) % 2 * 50.0, 10)
    true_v = np.outer(3.7 + 0.001 * current_a + 1e-5 * np.arange(300), [1, 1])
    assert not np.isnan(without_repeats(log_of(range(300), current_a, true_v), 0.001).cell_v).any()

    held_v = true_v[np.maximum((np.arange(300) - 5) // 10 * 10 + 5, 0)]
    kept_v = without_repeats(log_of(range(300), current_a, held_v), 0.001).cell_v
    assert np.isnan(kept_v).mean() == pytest.approx(0.5, abs=0.02)
    assert np.nanmax(np.abs(kept_v - true_v)) < 0.001


@pytest.mark.parametrize(
    ("model", "before_v", "after_v", "idle"),
    [(NCA, 3.8, 3.803, True), (NCA, 3.8, 3.9, False), (LFP, 3.3, 3.3, False)],
)
def test_a_gap_is_idle_only_if_the_voltages_show_it(model, before_v, after_v, idle):
    cell_v = [[before_v] * 2] * 2 + [[after_v] * 2] * 2
    log = log_of([0, 10, 4000, 4010], [0, 0, np.nan, 0], cell_v, (Gap(2, 10, 4000, 0),))
    assert (with_idle_gaps(log, model).current_a[2] == 0) == idle


def test_charge_that_flowed_in_a_gap_is_found_again():
    log, truth = sample(hours=3)
    rows = np.r_[:90, 130:181]  # 40 minutes are lost, and in them a quarter of the capacity
    current_a = np.where(rows == 130, np.nan, log.current_a[rows])
    gap = Gap(90, log.time_s[89], log.time_s[130], log.current_a[130])
    found = survey(log_of(log.time_s[rows], current_a, log.cell_v[rows], (gap,)), NCA)
    error = found.end_soc - truth.end_soc
    assert abs(error.mean()) < 0.04
    assert (np.abs(error - error.mean()) < 3 * found.end_sigma).all()
    assert found.start_soc == pytest.approx(truth.start_soc, abs=0.04)
    assert {f.cell for f in found.findings} <= {4, 7}


def test_merged_rows_keep_the_charge_and_each_reading_its_current():
    cell_v = [[3.7, 3.7], [3.71, 3.71], [3.72, np.nan], [3.73, np.nan]]
    log = log_of([0, 1, 2, 3], [0, 10, 20, 30], cell_v)
    (_, first), (row, rest) = samples(log, stride_s=10)
    assert (first.interval_s, row, rest.interval_s, rest.mean_pack_a) == (0, 3, 3, 20)
    assert rest.cell_v == pytest.approx([3.72, 3.71])
    assert rest.pack_a + rest.balance_a == pytest.approx([20, 10])
