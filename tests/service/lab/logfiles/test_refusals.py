"""Ambiguous files say which option settles them; damaged and oversized ones say what is wrong."""

import gzip
import re

import numpy as np
import pytest

from service.files.errors import InputError
from service.lab.logfiles import limits, read_log
from tests.service.lab.logfiles.sample import (
    CLEAN,
    CURRENT_A,
    TIME_S,
    VOLTAGE_V,
    File,
    assert_clean,
    insert,
    read,
    stamps,
)

TEXT = CLEAN.text()

AMBIGUOUS = {
    "date order": (
        CLEAN.swap("time_s", "Date", stamps("%d/%m/%Y %T", "2024-03-01 23:55")),
        "row 12, 'Date': '02/03/2024 00:00:00' .* --date-order",
        {"date_order": "dmy"},
    ),
    "minutes or hours": (
        CLEAN.swap("time_s", "Time", stamps("%M:%S", "2024-03-01")),
        "row 2, 'Time': '00:00' .* --unit time=min",
        {"unit": {"time": "min"}},
    ),
    "time unit": (
        CLEAN.swap("time_s", "Time", TIME_S * 1000),
        "no unit .* --unit time=",
        {"unit": {"time": "ms"}},
    ),
    "current unit": (
        CLEAN.swap("current_a", "Current", CURRENT_A * 1000),
        "row 8, 'Current': '-2500.0' .* --unit current=",
        {"unit": {"current": "mA"}},
    ),
    "wrong voltage unit": (
        CLEAN.swap("voltage_v", "voltage_v", VOLTAGE_V * 1000),
        "not the voltage of one cell.* --unit voltage=",
        {"unit": {"voltage": "mV"}},
    ),
    "two voltages": (
        CLEAN.swap("voltage_v", "Cell 2 (V)").add("Cell 1 (V)", VOLTAGE_V + 0.1),
        "both 'Cell 1 .V.' and 'Cell 2 .V.' .* --column voltage=",
        {"column": {"voltage": "cell 2 (v)"}},
    ),
    "unknown heading": (
        CLEAN.swap("current_a", "Shunt"),
        "no current column .* 'Shunt'.* --column current=",
        {"column": {"current": "Shunt"}},
    ),
    "code page": (
        CLEAN.swap("current_a", "电流").text().encode("gbk"),
        "--encoding",
        {"encoding": "gbk"},
    ),
}

DAMAGED = {
    "is empty": "",
    "has only one line": "time_s,current_a,voltage_v\n",
    "no headings with rows of numbers": "Test\ntime_s,current_a,voltage_v\n",
    "fewer than two rows": "time_s,current_a,voltage_v\n0,0,3.3\n",
    "row 3, 'current_a': '#DIV/0!' is not a number": insert(TEXT, 3, "15,#DIV/0!,3.8,20,0.8"),
    "row 3, 'current_a': 'inf' is not a number": insert(TEXT, 3, "15,inf,3.8,20,0.8"),
    "row 3, 'voltage_v': '65.535' (V) is not": insert(TEXT, 3, "15,0,65.535,20,0.8"),
    "row 5, 'time_s': '15' is earlier than '60.0'": insert(TEXT, 5, "15,0,3.8,20,0.8"),
    "row 3 has 6 fields under 5 headings": insert(TEXT, 3, "15,0,3,8,20,0.8"),
    "row 3 has 4 fields": insert(TEXT, 3, "15,3.8,2,0.8"),
    "row 4 is not valid CSV": insert(TEXT, 4, '45,0,3.8,20,"0.8'),
    "'Current (C)' is in 'c', not a unit of current": CLEAN.swap("current_a", "Current (C)"),
    "never changes": CLEAN.swap("time_s", "time_s", np.zeros(24)),
    "is not a valid date": CLEAN.swap("time_s", "Date", stamps("2024-02-30 %T")),
    "damaged gzip": gzip.compress(TEXT.encode())[:-20],
    "save it as .xlsx or CSV": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    "not a readable .xlsx": b"PK\x03\x04 and no more",
}


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_ambiguity_names_the_option_that_settles_it(tmp_path, case):
    content, message, options = AMBIGUOUS[case]
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
    assert_clean(read(tmp_path, content, **options))


def test_a_mark_that_may_group_thousands(tmp_path):
    file = File({"time_s": [0, 1], "current_ma": ["1,250", "1,250"], "voltage_mv": [3300, 3301]})
    with pytest.raises(InputError, match=r"row 2, 'current_ma': '1,250' .* --decimal"):
        read(tmp_path, file.text(";"))
    assert read(tmp_path, file.text(";"), decimal="point").current_a[0] == 1.25
    assert read(tmp_path, file.text(";"), decimal="comma").current_a[0] == 0.00125


@pytest.mark.parametrize("message", DAMAGED)
def test_damage_is_named(tmp_path, message):
    with pytest.raises(InputError, match=r"log\.csv: .*" + re.escape(message)):
        read(tmp_path, DAMAGED[message])


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: cannot be read"):
        read_log(tmp_path / "absent.csv")


def test_a_named_column_must_exist(tmp_path):
    with pytest.raises(InputError, match="has no column 'Probe'"):
        read(tmp_path, CLEAN, column={"temperature": "Probe"})


def test_file_past_the_size_limit(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(400_000_001)
    with pytest.raises(InputError, match="limit of 400 MB"):
        read_log(tmp_path / "huge.csv")


def test_gzip_that_unpacks_past_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    with pytest.raises(InputError, match="past the limit"):
        read(tmp_path, gzip.compress(TEXT.encode() + b" " * 10_000))


def test_file_past_the_row_limit(tmp_path):
    with pytest.raises(InputError, match="5,000,000 rows"):
        read(tmp_path, TEXT + "\n" * 5_000_000)
