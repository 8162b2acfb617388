import datetime as dt
import sys

import openpyxl
import pytest

from service.files.errors import InputError
from service.lab.logfiles import ReadOptions, limits, read_log
from tests.service.lab.logfiles.sample import CLEAN, TIME_S, assert_clean


def workbook(folder, percent_column=None, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet[percent_column] if percent_column else ():
            cell.number_format = "0.0%"
    book.save(folder / "log.xlsx")
    return folder / "log.xlsx"


def test_the_sheet_with_data_is_found(tmp_path):
    path = workbook(tmp_path, info=[["Cell", 7]], data=[["Test 7"], [], *CLEAN.rows()])
    assert_clean(read_log(path))


@pytest.mark.parametrize("start", [dt.datetime(2024, 3, 1, 23, 55), dt.timedelta(minutes=1435)])
def test_dates_and_durations(tmp_path, start):
    times = [start + dt.timedelta(seconds=s) for s in TIME_S]
    assert_clean(read_log(workbook(tmp_path, data=CLEAN.swap("time_s", "Time", times).rows())))


def test_cells_formatted_as_per_cent(tmp_path):
    rows = CLEAN.swap("soc_ref", "SOC (%)").rows()
    assert_clean(read_log(workbook(tmp_path, percent_column="E", data=rows)))


def test_two_sheets_of_data_need_a_choice(tmp_path):
    path = workbook(tmp_path, first=CLEAN.rows()[:9], second=CLEAN.rows())
    with pytest.raises(InputError, match=r"'first', 'second'.* --sheet"):
        read_log(path)
    with pytest.raises(InputError, match="has no sheet 'third'"):
        read_log(path, ReadOptions(sheet="third"))
    assert_clean(read_log(path, ReadOptions(sheet="Second")))


def test_workbook_that_unpacks_past_the_size_limit(tmp_path, monkeypatch):
    path = workbook(tmp_path, data=CLEAN.rows())
    monkeypatch.setattr(limits, "MAX_BYTES", path.stat().st_size + 1)
    with pytest.raises(InputError, match="past the limit"):
        read_log(path)


def test_missing_library_names_the_extra(tmp_path, monkeypatch):
    path = workbook(tmp_path, data=CLEAN.rows())
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"cellbalance\[lab\]"):
        read_log(path)
