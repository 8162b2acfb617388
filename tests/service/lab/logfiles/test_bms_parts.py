"""Logs in several files, sheets or frames, and several packs in one export."""

from datetime import datetime

import numpy as np
import pytest

from service.files.errors import InputError
from service.lab.logfiles import ReadOptions, read_log, read_pack_log
from tests.service.lab.logfiles.made_up import (
    CELL_V,
    CURRENT_A,
    OTHER_V,
    ROWS,
    TIME_S,
    assert_right,
    cells,
    changed,
    cut,
    dates,
    log,
    read,
)
from tests.service.lab.logfiles.sample import File
from tests.service.lab.logfiles.test_workbooks import workbook

CELLS = log().without("Current (A)")
CURRENT = log().without(*cells())
OTHER_A = CURRENT_A / 2
ROW = np.arange(ROWS)


@pytest.mark.parametrize(
    "spans", [[(80, ROWS), (0, 40), (40, 80)], [(30, ROWS), (50, 60), (0, 70)]]
)
def test_parts_in_any_order(tmp_path, spans):
    found = read(tmp_path, *(cut(log(), slice(*span)) for span in spans))
    assert_right(found, note="joined 3 files")
    assert (found.name, found.began) == ("a.csv and 2 more", datetime(2026, 2, 3, 23, 40))


def test_parts_with_a_gap_and_other_units(tmp_path):
    later = File(CURRENT.columns | cells("cell_{}_mv", np.round(1000 * CELL_V)))
    found = read(tmp_path, cut(later, slice(70, None)), cut(log(), slice(50)))
    assert_right(found, np.r_[:50, 70:ROWS], current_a=changed(CURRENT_A, 70, np.nan))


def test_an_hour_that_was_repeated_in_an_earlier_part(tmp_path):
    file = log(dates(TIME_S - 3600 * (ROW >= 30)))
    late = log(dates(TIME_S + 7200 - 3600))
    found = read(tmp_path, late, file)
    assert found.time_s.tolist() == [*TIME_S, *TIME_S + 7200]


def test_dates_that_order_the_parts_in_two_ways(tmp_path):
    first, second = (
        log([f"{day}/02/2026 {stamp[11:]}" for stamp in dates(start="2026-02-03T10:00")])
        for day in ("03", "04")
    )
    assert read(tmp_path, first).began is None
    with pytest.raises(InputError, match="--date-order"):
        read(tmp_path, first, second)
    assert read(tmp_path, second, first, date_order="dmy").time_s[ROWS] == 86400


def test_a_quantity_in_each_file_at_times_of_its_own(tmp_path):
    current = CURRENT.swap("Time", "Time", dates(TIME_S - 7))
    warmth = File({"Time": dates()[::17], "Battery temp (C)": TIME_S[::17] / 100})
    halves = CELLS.without(*list(cells())[:2]), CELLS.without(*list(cells())[2:])
    found = read(tmp_path, cut(current, slice(60, None)), warmth, *halves, cut(current, slice(60)))
    assert_right(found)
    assert found.temperature_c[:, 0] == pytest.approx(TIME_S / 100)


def test_a_faster_current_keeps_its_charge(tmp_path):
    fast_a = np.repeat(CURRENT_A, 4) + np.tile([3, -3, 1, -1], ROWS)
    fast = File({"Time": dates(5.0 * np.arange(4 * ROWS) - 15), "Current (A)": fast_a})
    assert read(tmp_path, CELLS, fast).current_a[1:] == pytest.approx(CURRENT_A[1:])


def test_the_current_is_counted_while_the_cells_are_not_logged(tmp_path):
    found = read(tmp_path, cut(CELLS, np.r_[:40, 70:ROWS]), CURRENT)
    assert found.current_a[1:] @ np.diff(found.time_s) == pytest.approx(20 * CURRENT_A.sum())
    assert not found.gaps


def test_files_that_are_named_after_their_values(tmp_path):
    columns = {"current": CURRENT_A} | cells("cell{}")
    files = (File({"time": dates(), "value": values}) for values in columns.values())
    assert_right(read(tmp_path, *files, names=list(columns)))


def test_sheets(tmp_path):
    first, second = (cut(CELLS, rows).rows() for rows in (slice(60), slice(60, None)))
    path = workbook(tmp_path, info=[["Serial", 7]], b=second, amps=CURRENT.rows(), a=first)
    assert_right(read_pack_log(path), note="joined 3")
    path = workbook(tmp_path, house=log().rows(), van=log(cell_v=OTHER_V).rows())
    with pytest.raises(InputError, match=r"sheet 'house' and .* sheet 'van' .*--sheet"):
        read_pack_log(path)
    assert_right(read_pack_log(path, ReadOptions(sheet="house")))


LATER = dates(TIME_S + 86400)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (log(cell_v=OTHER_V), "different readings for the same times"),
        (log(dates(TIME_S + 7), cell_v=OTHER_V), "different readings for the same times"),
        (log(dates(TIME_S + 2400), cell_v=OTHER_V), "voltages jump"),
        (log(LATER, cell_v=CELL_V[:, :4]), "5 and 4 cells"),
        (log(LATER, cell_v=CELL_V * [1, 1, 1, 0, 0]), "5 and 3 cells in use"),
        (log().swap("Time", "time_s", TIME_S), "has dates and b.csv has none"),
    ],
)
def test_files_of_different_packs(tmp_path, other, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, log(), other)


def test_files_that_name_different_packs(tmp_path):
    with pytest.raises(InputError, match="name different packs"):
        read(tmp_path, log(serial=["A17"] * ROWS), log(LATER, serial=["B02"] * ROWS))
    with pytest.raises(InputError, match="name different packs"):
        read(
            tmp_path,
            File(CELLS.without(*cells()).columns | cells("bms1_cell_{}")),
            CURRENT.swap("Current (A)", "bms2_current_a"),
        )


def test_files_whose_times_do_not_meet(tmp_path):
    with pytest.raises(InputError, match="check that their times overlap"):
        read(tmp_path, CELLS, CURRENT.swap("Time", "Time", LATER))


@pytest.mark.parametrize("apart_s", [0, 0.05, 3])
@pytest.mark.parametrize("end", [",,,,,", ""])
def test_a_frame_in_each_row(tmp_path, apart_s, end):
    lines = [",".join(log().columns)]
    for at_s, current_a, (a, b, c, d, e) in zip(TIME_S, CURRENT_A, CELL_V, strict=True):
        frames = [f",{a},{b}{end[:3]}", f",,,{c},{d}{end[:1]}", f"{current_a}{end}", f",,,,,{e}"]
        times = dates(at_s + apart_s * np.arange(4))
        lines += [f"{time},{frame}" for time, frame in zip(times, frames, strict=True)]
    assert_right(read(tmp_path, "\n".join(lines) + "\n"), note="joined by time")


def beside(first, second, currents=("{}current_a",)):
    columns = {"Time": dates()}
    for prefix, current_a, cell_v in ((first, OTHER_A, OTHER_V), (second, CURRENT_A, CELL_V)):
        columns |= {each.format(prefix): current_a for each in currents}
        columns |= cells(prefix + "cell_{}_v", cell_v)
        columns[f"{prefix}temp_c"] = np.full(ROWS, 20 + 10 * (prefix == second))
    return File(columns)


@pytest.mark.parametrize(
    ("first", "second", "name"),
    [
        ("Pack A ", "Pack B ", "b"),
        ("house.", "starter.", "starter"),
        ("jk_bms_1_", "jk_bms_2_", "2"),
        ("", "rear ", "rear"),
    ],
)
def test_packs_side_by_side(tmp_path, first, second, name):
    file = beside(first, second).add("total current (A)", CURRENT_A + OTHER_A)
    with pytest.raises(InputError, match=r"holds 2 packs.* --pack"):
        read(tmp_path, file)
    for options in (
        {"pack": name},
        {"column": {"current": f"{second}current_a"}},
        {"column": {"voltage": f"{second}cell*"}},
    ):
        found = read(tmp_path, file, **options)
        assert_right(found)
        assert (found.temperature_c == 30).all()


def test_packs_with_one_current_are_joined_only_when_told(tmp_path):
    file = beside("bms1_", "bms2_", currents=()).add("current_a", CURRENT_A)
    with pytest.raises(InputError, match="--pack all"):
        read(tmp_path, file, column={"current": "current_a"})
    assert_right(read(tmp_path, file, pack="bms2"), note="only a share")
    assert_right(read(tmp_path, file, pack="ALL"), cell_v=np.hstack([OTHER_V, CELL_V]))


@pytest.mark.parametrize("suffix", ["", ".1", "_2"])
def test_repeated_headings(tmp_path, suffix):
    first = log(current_a=OTHER_A, cell_v=OTHER_V).text().splitlines()
    second = log().without("Time").text().splitlines()
    second[0] = second[0].replace(")", f"){suffix}")
    text = "".join(f"{a},{b}\n" for a, b in zip(first, second, strict=True))
    with pytest.raises(InputError, match="--pack set2"):
        read(tmp_path, text)
    assert_right(read(tmp_path, text, pack="set2"))
    assert_right(read(tmp_path, text, column={"current": 8}))


@pytest.mark.parametrize("heading", ["Address", "Battery", "pack_id"])
def test_packs_that_take_turns(tmp_path, heading):
    other = log(dates(TIME_S + 1), OTHER_A, OTHER_V, **{heading: [1] * ROWS})
    lines = zip(
        log(**{heading: [2] * ROWS}).text().splitlines(), other.text().splitlines(), strict=True
    )
    text = "".join(f"{a}\n{b}\n" for a, b in lines).split("\n", 1)[1]
    with pytest.raises(InputError, match="--pack, one of 2, 1"):
        read(tmp_path, text)
    assert_right(read(tmp_path, text, pack="2"))
    one = read_log(tmp_path / "a.csv", ReadOptions(pack="2", column={"voltage": "Cell 1 (V)"}))
    assert one.voltage_v.tolist() == CELL_V[:, 0].tolist()
