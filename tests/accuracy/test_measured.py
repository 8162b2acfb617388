import numpy as np
import pytest

from service.files.cells import load_cell
from service.lab.logfiles import read_log
from service.lab.tracking.track import replay_log
from tests.accuracy.measured import other_makes, pooled, score, score_all
from tests.service.core.estimation.pack import LFP, NCA

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def runs(shared):
    runs = list(score_all(shared / "data" / "cells"))
    assert len(runs) >= 12
    return runs


def test_every_run_is_tracked_without_an_initial_soc(runs):
    assert max(run.plain.rmse_pct for run in runs) <= 2


def test_a_sensor_offset_costs_little(runs):
    rmse_pct = [run.offset.rmse_pct for run in runs]
    assert np.mean(rmse_pct) <= 0.9
    assert max(rmse_pct) <= 2


@pytest.mark.parametrize(("cell", "limit_pct"), [(NCA.name, 1.5), (LFP.name, 3.5)])
def test_a_start_under_load_finds_the_soc(runs, cell, limit_pct):
    assert pooled(run.late for run in runs if run.cell == cell).rmse_pct <= limit_pct


@pytest.mark.parametrize("start", ["plain", "offset", "late"])
def test_the_band_holds_the_reference_and_is_not_idly_wide(runs, start):
    scores = [getattr(run, start) for run in runs]
    assert min(score.covered for score in scores) >= 0.9
    # One run's RMSE is one draw of a lasting error and may be near zero, so widths are pooled.
    assert pooled(scores).median_sigma_pct <= 3 * pooled(scores).rmse_pct


def test_other_makes_of_lifepo4_need_only_the_family_and_the_capacity(shared):
    scores = [score(log, model) for _, log, model in other_makes(shared / "data" / "cells")]
    assert len(scores) == 10
    assert pooled(scores).rmse_pct <= 3
    assert min(score.covered for score in scores) >= 0.9
    assert pooled(scores).median_sigma_pct <= 3 * pooled(scores).rmse_pct


@pytest.mark.parametrize("cell", ["lfp", LFP.name])
@pytest.mark.parametrize("run", ["charge_1c_40c", "charge_1c_55c", "charge_c2_aged_55c"])
def test_a_full_cell_reads_full_even_if_it_has_lost_a_fifth_of_its_label(shared, cell, run):
    log = read_log(shared / f"data/cells/lfp-102ah/{run}.csv.gz")
    assert replay_log(log, load_cell(cell).scaled(102), labelled=True).soc[-1] > 0.95
