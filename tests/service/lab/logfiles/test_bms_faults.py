"""What a BMS gets wrong in its current, its first rows, its clock and its inputs."""

import numpy as np
import pytest

from service.files.errors import InputError
from tests.service.lab.logfiles.made_up import (
    CELL_V,
    CURRENT_A,
    OTHER_V,
    ROWS,
    TIME_S,
    assert_right,
    changed,
    cut,
    dates,
    log,
    read,
)

ROW = np.arange(ROWS)


@pytest.mark.parametrize(
    ("heading", "written"),
    [
        ("Current (A)", CURRENT_A % 6553.6),
        ("Current (A)", CURRENT_A % 65536),
        ("Current (A)", -CURRENT_A % 655.36),
        ("Current", CURRENT_A % 655.36),
        ("Current (mA)", 1000 * CURRENT_A % 2**32),
        ("Current (A)", np.where(CURRENT_A < 0, 327.68 - CURRENT_A, CURRENT_A)),
    ],
)
def test_unsigned_current(tmp_path, heading, written):
    assert_right(read(tmp_path, log().swap("Current (A)", heading, written)), note="unsigned")


def test_unsigned_milliamperes(tmp_path):
    file = log().swap("Current (A)", "Current (mA)", 500 * CURRENT_A % 65536)
    assert_right(read(tmp_path, file), current_a=CURRENT_A / 2)


@pytest.mark.parametrize("peak_a", [60, 600])
def test_a_large_current_of_one_sign_is_not_unsigned(tmp_path, peak_a):
    current_a = (CURRENT_A + 40) / 62.5 * peak_a
    assert_right(read(tmp_path, log(current_a=current_a)), current_a=current_a)


def test_drops_to_zero_are_filled_and_a_true_pause_stays(tmp_path):
    current_a = changed(CURRENT_A, [63, 64], 0)
    cell_v = changed(CELL_V, [63, 64], np.round(CELL_V[63:65] + 0.06, 3))
    written_a = changed(current_a, [12, 13, 14, 19, 44, 46, 77], 0)
    found = read(tmp_path, log(current_a=written_a, cell_v=cell_v))
    assert_right(found, note="filled 7 lone", current_a=current_a, cell_v=cell_v)


@pytest.mark.parametrize("lag", [-1, 1, 2])
@pytest.mark.parametrize("sign", [1, -1])
def test_cells_read_before_or_after_the_current(tmp_path, lag, sign):
    current_a = np.where(ROW % 7 < 2, 0, np.where(ROW % 21 < 7, 30.0, -20.0))
    cell_v = np.round(CELL_V[0] + 0.002 * np.roll(current_a, lag)[:, None], 3)
    found = read(tmp_path, log(current_a=sign * current_a, cell_v=cell_v))
    assert found.current_a.tolist() == current_a.tolist()


@pytest.mark.parametrize("odd_a", [-3276.8, 65535, 90])
def test_one_odd_current_condemns_nothing(tmp_path, odd_a):
    cell_v = changed(CELL_V, 55, CELL_V[55] - (1 if odd_a == 90 else 0))
    found = read(tmp_path, log(current_a=changed(CURRENT_A, 55, odd_a), cell_v=cell_v))
    assert found.current_a[:55].tolist() == CURRENT_A[:55].tolist()
    assert np.abs(found.current_a).max() <= 90


@pytest.mark.parametrize(
    "first_v",
    [
        np.full((12, 5), 3.3),
        np.zeros((3, 5)),
        np.full((1, 5), 65.535),
        CELL_V[:3] * np.tri(3, 5),  # the cells come in one by one
        np.round(CELL_V[:2] - 0.3, 3),  # from before it was switched off
        np.vstack([np.zeros((1, 5)), np.full((2, 5), 3.0)]),
    ],
)
def test_start_up_values(tmp_path, first_v):
    found = read(tmp_path, log(cell_v=np.vstack([first_v, CELL_V[len(first_v) :]])))
    assert_right(found, slice(len(first_v), None), "start-up values")
    assert found.at_zero is None


def test_a_restart_or_a_lost_message_is_no_dead_cell(tmp_path):
    cell_v = changed(changed(changed(CELL_V, [34, 35], 3.3), 55, 0), 65, 0)
    found = read(tmp_path, log(cell_v=cell_v))
    assert_right(found, ~np.isin(ROW, [34, 35, 55]), cell_v=changed(CELL_V, 65, np.nan))
    assert found.at_zero is None


def test_equal_cells_before_a_load_are_no_start_up_values(tmp_path):
    cell_v = changed(CELL_V, slice(10), 3.9)
    assert_right(read(tmp_path, log(cell_v=cell_v)), cell_v=cell_v)


def test_a_last_cell_that_dies(tmp_path):
    found = read(tmp_path, log(cell_v=changed(CELL_V, np.s_[90:, 4], 0.013)))
    assert np.argwhere(found.at_zero).tolist() == [[row, 4] for row in range(90, ROWS)]


@pytest.mark.parametrize("reading", [0, 65.535, np.nan])
def test_unused_inputs(tmp_path, reading):
    found = read(tmp_path, log(cell_v=np.insert(CELL_V, [0, 3, 3], reading, axis=1)))
    assert_right(found, note="left out input 5")
    assert found.headings[0] == "Cell 2 (V)"


def test_a_silent_input_is_a_cell_if_the_packs_voltage_needs_it(tmp_path):
    file = log(cell_v=changed(CELL_V, np.s_[:, 2], 0), pack_voltage=CELL_V.sum(axis=1))
    assert read(tmp_path, file).at_zero.all(axis=0).tolist() == [False, False, True, False, False]


@pytest.mark.parametrize("back_s", [3600, 1000, 26 * 365 * 86400])
@pytest.mark.parametrize("until", [100, ROWS])
def test_a_clock_that_is_put_back(tmp_path, back_s, until):
    found = read(tmp_path, log(dates(TIME_S - back_s * ((ROW >= 70) & (until > ROW)))))
    assert_right(found, note="the clock goes back")


def test_rows_a_little_out_of_order(tmp_path):
    assert_right(read(tmp_path, cut(log(), changed(ROW, [7, 8, 9], [9, 7, 8]))), note="sorted")


def test_a_counter_that_starts_again(tmp_path):
    assert_right(read(tmp_path, log().swap("Time", "time_s", TIME_S % 900)), note="goes back")


def test_wrong_times(tmp_path):
    time = changed(dates(), [0, 1, 50], ["2000-01-01T00:00:01", "2000-01-01T00:00:21", dates()[5]])
    assert_right(read(tmp_path, log(time)), ~np.isin(ROW, [0, 1, 50]), "3 row(s) with a wrong time")


def test_exports_that_were_pasted_together(tmp_path):
    assert_right(read(tmp_path, cut(log(), np.r_[:80, 50:ROWS])), note="30 row(s) that repeat")
    with pytest.raises(InputError, match=r"row 123.* is earlier than"):
        read(tmp_path, log().text() + log(cell_v=OTHER_V).text())
