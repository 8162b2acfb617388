from pathlib import Path

import numpy as np
import pytest

from service.files.cells import load_cell
from service.lab.logfiles import Gap, ReadOptions, read_load, read_log
from service.lab.logfiles.gaps import find_gaps
from service.lab.tracking.track import replay_log
from tests.service.lab.logfiles.sample import save

GAP = Path(__file__).with_name("exports") / "gap.csv"


def gaps_s(*stretches):
    """Each stretch is (seconds between rows, rows, amperes)."""
    step_s, rows, current_a = zip(*stretches, strict=True)
    gaps = find_gaps(np.cumsum(np.repeat(step_s, rows)), np.repeat(current_a, rows))
    return [gap.end_s - gap.start_s for gap in gaps]


def test_gap_is_named_and_its_current_unknown():
    log = read_log(GAP)
    assert log.gaps == (Gap(row=4, start_s=3, end_s=1804, current_a=-3),)
    assert np.isnan(log.current_a).tolist() == [row == 4 for row in range(7)]
    assert "from 3 to 1804 s" in log.notes[0]


def test_estimate_counts_no_charge_across_a_gap_and_grows_unsure():
    track = replay_log(read_log(GAP), load_cell("panasonic-18650pf-nca"))
    assert abs(track.soc[4] - track.soc[3]) < 0.1  # 1.5 Ah would be 0.53
    assert track.sigma[4] > track.sigma[3] + 0.02


@pytest.mark.parametrize(
    ("stretches", "expected"),
    [
        ([(1, 50, 2), (300, 12, 0), (1, 50, 2)], []),
        ([(1, 50, 2), (300, 2, 0), (1, 20, 0), (290, 1, 0), (1, 50, 0)], []),
        ([(900, 30, 2)], []),
        ([(0.4, 20, 2), (59, 1, 2), (0.4, 20, 2)], []),
        ([(1, 50, 0), (4000, 1, 0), (1, 50, 2)], [4000]),
        ([(1, 50, 2), (700, 1, 2), (2000, 1, 2), (1, 50, 2)], [700, 2000]),
        ([(600, 9, 0), (1, 50, 2), (500, 1, 2), (1, 50, 2)], [500]),
        ([(60, 50, 2), (3600, 1, 2)], [3600]),
        ([(1, 1, 2), (3600, 1, 2), (60, 50, 2)], [3600]),
    ],
)
def test_slow_and_uneven_rows_are_not_gaps(stretches, expected):
    assert gaps_s(*stretches) == expected


@pytest.mark.parametrize("options", [ReadOptions(), ReadOptions(positive="charge")])
def test_recorded_load_draws_nothing_in_a_gap(options, caplog):
    assert read_load(GAP, options)[1].tolist() == [0, 0, -3, -3, 0, -3, 0]
    assert "no current flows there" in caplog.text


def test_written_load_keeps_its_long_step(tmp_path, caplog):
    path = save(tmp_path, "time_s,current_a\n0,0\n1,5\n2,0\n3,5\n3600,-2\n3601,0\n")
    assert read_load(path)[1].tolist() == [0, 5, 0, 5, -2, 0]
    assert "3 to 3600 s" in caplog.text


@pytest.mark.slow
def test_measured_cells_have_no_gaps_and_keep_their_sign(shared):
    paths = sorted((shared / "data/cells").glob("*/*.csv.gz"))
    assert len(paths) >= 60
    for path in paths:
        assert read_log(path).notes == (), path
