from dataclasses import replace

import numpy as np
import pytest

from service.files.cells import load_cell
from service.lab.logfiles import Gap, PackLog, read_pack_log
from service.lab.survey.advice import advice
from service.lab.survey.answers import answers, limit
from service.lab.survey.chemistry import chemistry
from service.lab.survey.lag import aligned
from service.lab.survey.result import survey
from service.lab.survey.rows import rows_of
from service.lab.survey.stranded import parts_pct
from tests.service.lab.survey.plant_logs import SAMPLE, sample

NCA = load_cell("panasonic-18650pf-nca")
FAULTS = [("cell-resistance", 7), ("cell-weak", 4), ("cell-low", 2)]


@pytest.fixture(scope="module")
def made_up():
    return sample()


def log_of(time_s, current_a, cell_v, **more):
    time_s, current_a, cell_v = (np.array(v, dtype=float) for v in (time_s, current_a, cell_v))
    return PackLog("log", time_s, current_a, cell_v, np.full_like(cell_v, 25.0), **more)


def named(found):
    return [(finding.code, finding.cell) for finding in found.findings]


def cycled(days, cells=6, own_a=0.0, ohm=0.001, row_s=300):
    """Cells of 100 Ah on a curve of our own, through a cycle and some pulses each day.

    `own_a` and `ohm` may vary by row and cell.
    """
    time_s = np.arange(0, days * 86400, row_s)
    current_a = 9 * np.sin(time_s * 2 * np.pi / 86400) + 8 * np.sign(np.sin(time_s / 700 + 0.1))
    cell_a = current_a[:, None] + np.zeros(cells) + own_a
    soc = 0.2 + np.cumsum(cell_a, axis=0) * row_s / 3600 / 100
    cell_v = 3.45 + 0.45 * soc + 0.25 * soc**2 - 0.4 * np.exp(-20 * soc) + ohm * cell_a
    cell_v += np.random.default_rng(0).normal(0, 0.0005, cell_v.shape)
    return log_of(time_s, current_a, cell_v.round(3))


def during(days, first_day, end_day, cell, value, row_s=300):
    day = np.arange(0, days * 86400, row_s)[:, None] / 86400
    return value * ((day >= first_day) & (day < end_day)) * (np.arange(6) == cell - 1)


def test_the_sample_shows_what_was_put_into_it(made_up):
    truth, found = made_up[1], survey(read_pack_log(SAMPLE), NCA, 50)
    assert named(found) == FAULTS
    assert found.start_soc == pytest.approx(truth.start_soc, abs=0.025)
    assert found.end_soc == pytest.approx(truth.end_soc, abs=0.025)
    assert found.capacity_ah == pytest.approx(truth.capacity_ah, rel=0.04)
    assert found.resistance_ohm == pytest.approx(truth.resistance_ohm, rel=0.3)


def test_stranded_charge_by_hand():
    """The cells hold 50, 40 and 45 Ah and have room for 50, 60 and 45: the string gives 85."""
    found, mean_ah = parts_pct(np.array([0.5, 0.4, 0.5]), np.array([100.0, 100, 90])), 290 / 3
    assert found * mean_ah / 100 == pytest.approx([mean_ah - 85, 90 - 85, mean_ah - 90])


def test_a_short_rest_clears_no_cell_of_what_it_cannot_show():
    found = survey(log_of(range(0, 600, 30), [0] * 20, [[3.7, 3.701, 3.62, 3.7]] * 20), NCA, 50)
    said = answers(found)
    assert said["Low"].startswith("Cell 3 ends")
    assert all("cannot tell" in said[question] for question in ("Small", "Resistive", "Leaking"))
    assert "For capacities" in said["Log next"]


def test_no_limit_is_stated_while_one_cell_cannot_be_judged():
    log = cycled(2)
    assert answers(survey(log))["Leaking"].startswith("None seen. A steady leak of over")
    log.cell_v[20:, 3] = log.cell_v[20, 3]
    found = survey(log)
    assert named(found) == [("reading-frozen", 4)] and np.isnan(limit(found, "Leaking"))
    assert answers(found)["Leaking"] == "None proven. This log cannot judge cell 4."


def test_a_label_that_is_out_is_corrected_and_one_far_out_is_named(made_up):
    assert survey(made_up[0], NCA, 70).middle_ah == pytest.approx(50, rel=0.08)
    assert named(survey(made_up[0], NCA, 200)) == [("pack-mismatch", None)]


def test_the_curve_of_another_make_is_learnt(made_up):
    log, truth = made_up
    found = survey(replace(log, cell_v=log.cell_v + 0.05 * np.sin(2 * np.pi * (log.cell_v - 3.2))))
    assert named(found) == FAULTS
    assert found.size == pytest.approx(truth.capacity_ah / np.median(truth.capacity_ah), abs=0.02)


@pytest.mark.parametrize(
    ("volts", "current_a", "name", "sure"),
    [
        ((3.25, 3.45), 10, "lfp", True),
        ((3.55, 3.9), 10, "nmc", True),
        ((3.6, 3.3), -10, "nmc", False),
        ((3.47, 3.48), 0, "lfp", False),
        ((2.0, 2.5), 10, "other", False),
    ],
)
def test_the_chemistry_is_read_off_the_voltages(volts, current_a, name, sure):
    cell_v = np.linspace(*volts, 100)[:, None] + np.zeros(4)
    model, note = chemistry(rows_of(log_of(60 * np.arange(100), [current_a] * 100, cell_v)))
    assert model.name == name and ("--cell" not in note) == sure


@pytest.mark.parametrize("lag", [-1, 0, 1])
def test_a_current_that_is_logged_a_row_out_is_put_back(lag):
    log = cycled(1)
    found = aligned(replace(log, current_a=np.roll(log.current_a, lag)))
    assert (found.current_a == log.current_a)[1:-1].all() and len(found.notes) == abs(lag)


def test_one_odd_step_condemns_nothing(made_up):
    current_a = made_up[0].current_a.copy()
    current_a[100:103] *= -1
    assert named(survey(replace(made_up[0], current_a=current_a))) == FAULTS


def test_a_backwards_current_is_named():
    log = cycled(1)
    assert named(survey(replace(log, current_a=-log.current_a))) == [("current-reversed", None)]


def test_charge_that_flowed_in_a_gap_is_found_again():
    log, truth = sample(hours=3)
    rows = np.r_[:90, 130:181]  # 40 minutes are lost, and in them a quarter of the capacity
    current_a = np.where(rows == 130, np.nan, log.current_a[rows])
    gap = Gap(90, log.time_s[89], log.time_s[130], log.current_a[130])
    found = survey(log_of(log.time_s[rows], current_a, log.cell_v[rows], gaps=(gap,)), NCA, 50)
    error = found.end_soc - truth.end_soc
    assert abs(error.mean()) < 0.06
    assert (np.abs(error - np.median(error)) < 3 * found.end_sigma).all()
    assert {f.cell for f in found.findings} <= {2, 4, 7}


def test_findings_say_since_when_they_hold():
    ohm = 0.001 + during(24, 16, 24, 2, 0.002)
    found = survey(cycled(24, own_a=during(24, 8, 24, 5, -0.03), ohm=ohm))
    assert named(found) == [("cell-resistance", 2), ("cell-leaking", 5)]
    assert [f.since_s / 86400 for f in found.findings] == pytest.approx([16, 8], abs=3)
    assert "since about" in found.findings[0].detail


def test_a_short_late_in_a_log_is_an_alarm():
    found = survey(cycled(3, own_a=during(3, 2.75, 3, 4, -2.0)))
    assert named(found) == [("cell-draining", 4)] and advice(found)[0].tone == "alarm"


def test_a_cell_that_the_bms_bleeds_is_no_leak_if_its_columns_say_so():
    bled_a = during(4, 0, 4, 3, -0.1) * (np.arange(4 * 288)[:, None] // 50 % 2)
    log = cycled(4, own_a=bled_a)
    assert named(survey(log))[0] == ("cell-leaking", 3)
    assert named(survey(replace(log, balancing=np.sign(bled_a).astype(np.int8)))) == [
        ("cell-low", 3)
    ]


def test_a_leak_that_the_bms_makes_up_is_named():
    given_a = during(6, 0, 6, 3, 0.12) * (np.arange(6 * 288)[:, None] % 288 < 72)
    log = cycled(6, own_a=given_a + during(6, 0, 6, 3, -0.03))
    told = replace(log, balancing=np.sign(given_a).astype(np.int8), balance_a=given_a.max(axis=1))
    found = survey(told)
    assert named(found) == [("cell-leaking", 3)]
    assert 2400 * found.judged.leaking.value[2] == pytest.approx(0.03 * 24, rel=0.25)


def test_a_tap_that_shifts_for_good_is_named_and_no_emergency():
    log = cycled(1)
    log.cell_v[40:, 1:3] += [0.35, -0.35]
    found = survey(log)
    assert named(found) == [("reading-shifted", 2)] and "cells 2 and 3" in found.findings[0].detail
    assert found.trusted.tolist() == [True, False, False, True, True, True]
