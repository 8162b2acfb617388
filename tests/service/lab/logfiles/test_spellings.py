"""Every way of writing the sample gives the numbers that went into it."""

import gzip

import numpy as np
import pytest

from tests.service.lab.logfiles.sample import (
    CLEAN,
    CURRENT_A,
    SOC,
    TEMPERATURE_C,
    TIME_S,
    VOLTAGE_V,
    assert_clean,
    insert,
    read,
    stamps,
)

TEXT = CLEAN.text()
LAB = CLEAN.headed("Time (s)", "Current (µA)", "Voltage (V)", "Temperature (°C)", "SOC")
LAB = LAB.swap("Current (µA)", "Current (µA)", CURRENT_A * 1e6)
BARE = CLEAN.headed("Time", "Current", "Voltage", "Temperature", "SOC")
DEGREES = CLEAN.swap("temperature_c", "Temp (°C)").text()
MILLIVOLTS = CLEAN.swap("voltage_v", "U [mV]", [f"{v * 1000:,.1f}" for v in VOLTAGE_V])


def timed(values, heading="Time"):
    return CLEAN.swap("time_s", heading, values)


SPELLINGS = {
    "gzip": gzip.compress(TEXT.encode()),
    **{
        encoding: LAB.text().encode(encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "cp1252": LAB.text().encode("cp1252"),
    **{page: DEGREES.encode(page) for page in ("cp437", "cp1251", "mac-roman", "gbk", "cp932")},
    "lost degree sign": DEGREES.encode("ascii", "replace"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "no final newline": TEXT.rstrip(),
    "tabs": CLEAN.text("\t"),
    "aligned with spaces": CLEAN.text("   "),
    "padded": CLEAN.text(" , "),
    "quoted": '"' + CLEAN.text('","').replace("\n", '"\n"')[:-1],
    "trailing commas": TEXT.replace("\n", ",,\n"),
    "decimal commas": CLEAN.text(";").replace(".", ","),
    "commas in headings": BARE.headed("t, s", "I, A", "U, V", "T, C", "SOC").text(";"),
    "thousands with commas": MILLIVOLTS.text("\t"),
    "thousands with points": MILLIVOLTS.text(";").translate(str.maketrans(".,", ",.")),
    "typographic minus": TEXT.replace("-", "\N{MINUS SIGN}"),
    "upper case": CLEAN.swap("current_a", "current_ma", CURRENT_A * 1000).text().upper(),
    "title block": 'sep=,\nTest,7\nNominal voltage,3.7,Current,2\n"Start time",9:00\n\n' + TEXT,
    "unit row": insert(
        BARE.swap("Current", "Current", CURRENT_A * 1000).text(), 2, "[s],[mA],[V],[°C],[-]"
    ),
    "empty unit row": insert(TEXT, 2, "s,-,-,-,-"),
    "empty rows": insert(insert(TEXT, 9, ",,,,"), 2, "") + "\n\n",
    "comment": insert(TEXT, 9, "# door opened, 12, 13"),
    "repeated headings": insert(TEXT, 9, TEXT.splitlines()[0]),
    "summary": TEXT + "Average,-0.31,3.8,25.7,0.77\nEnd of test\n",
    "repeated time": insert(TEXT, 8, "150.0,-2.5,3.76,22.5,0.8"),
    "newest first": "\n".join([TEXT.splitlines()[0], *TEXT.splitlines()[:0:-1], ""]),
    "no units": BARE,
    "units as names": CLEAN.headed("Seconds", "Amps", "Volts", "Temp", "State of charge"),
    "symbols": CLEAN.headed("t/s", "<I>/A", "Ewe/V", "T/°C", "SoC"),
    "run together": CLEAN.headed("TestTime", "CurrentA", "cellvoltage", "TempC", "soc"),
    "german": CLEAN.headed("Zeit [s]", "Strom [A]", "Spannung [V]", "Temperatur [°C]", "SOC"),
    "chinese": CLEAN.headed("时间(s)", "电流(A)", "电压(V)", "温度(℃)", "SOC"),
    "look-alikes": CLEAN.add("Step time (s)", TIME_S % 180)
    .add("Current limit (A)", TIME_S)
    .add("Chamber temperature (C)", np.full(24, 25))
    .add("dV/dt (V/s)", SOC),
    "units in cells": BARE.swap("Voltage", "Voltage", [f"{v * 1000:.1f} mV" for v in VOLTAGE_V]),
    "bare millivolts": BARE.swap("Voltage", "Voltage", VOLTAGE_V * 1000),
    "fahrenheit": CLEAN.swap("temperature_c", "Temp (°F)", TEMPERATURE_C * 1.8 + 32),
    "kelvin": CLEAN.swap("temperature_c", "T [K]", TEMPERATURE_C + 273.15),
    "per cent": CLEAN.swap("soc_ref", "SOC %", SOC * 100),
    "reversed sign": CLEAN.swap("current_a", "current_a", -CURRENT_A),
    "hours": timed(TIME_S / 3600, "Time (h)"),
    "milliseconds": timed(TIME_S * 1000, "time_ms"),
    "unix time": timed(TIME_S + 1.7e9, "timestamp"),
    "spreadsheet days": timed(TIME_S / 86400 + 45353, "Date"),
    "h:m:s past a day": timed([f"{47 + int(s) // 3600}:{s // 60:02.0f}:{s % 60}" for s in TIME_S]),
    "days and h:m:s": timed(stamps("%dd %H:%M:%S.00", "2024-03-01 23:55")),
    "m:s": timed(stamps("%M:%S", "2024-03-01"), "Time (mm:ss)"),
    "clock past midnight": timed(stamps("%H:%M:%S")),
    "iso": timed(stamps("%Y-%m-%dT%H:%M:%S.%fZ")),
    "day first": timed(stamps("%d/%m/%Y %H:%M:%S")),
    "month first": timed(stamps("%m/%d/%Y %I:%M:%S %p")),
    "either order within a day": timed(stamps("%d/%m/%Y %H:%M:%S", "2024-03-02 10:00")),
    "dotted": timed(stamps("%d.%m.%y %H:%M:%S", "2024-03-01 23:55")),
    "month names": timed(stamps("%d-%b-%Y %H:%M:%S")),
    "date and time apart": timed(stamps("%H:%M:%S")).add("Date", stamps("%Y-%m-%d")),
    "summer time begins": timed(
        stamps("%FT%T+01:00", "2024-03-31 01:55")[:10]
        + stamps("%FT%T+02:00", "2024-03-31 02:55")[10:]
    ),
    "time restarts each step": timed(TIME_S % 180).add("Date", stamps("%F %T")),
}


def test_clean_file_needs_no_notes(tmp_path):
    log = read(tmp_path, CLEAN)
    assert_clean(log)
    assert (log.name, log.notes) == ("log.csv", ())


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_reads_like_the_clean_file(tmp_path, spelling):
    assert_clean(read(tmp_path, SPELLINGS[spelling]))


@pytest.mark.parametrize("lost", [2, 7, 9, 15, 26])
def test_cut_off_last_row_is_left_out(tmp_path, lost):
    fixed_width = CLEAN.swap("soc_ref", "soc_ref", [f"{soc:.5f}" for soc in SOC])
    log = read(tmp_path, fixed_width.text()[:-lost])
    assert_clean(log, slice(-1))
    assert "row 25" in log.notes[0]


def test_row_without_a_voltage_is_left_out(tmp_path):
    log = read(tmp_path, insert(TEXT, 3, "15,0,N/A,20,0.8"))
    assert_clean(log)
    assert log.notes == ("left out 1 row(s) that lack a value, from row 3",)


def test_blank_temperatures_are_interpolated(tmp_path):
    sparse = [value if row % 23 == 0 else "" for row, value in enumerate(TEMPERATURE_C)]
    log = read(tmp_path, CLEAN.swap("temperature_c", "temperature_c", sparse))
    assert_clean(log)
    assert "interpolated 22" in log.notes[0]


def test_assumed_units_are_noted(tmp_path):
    assert "'Current' has no unit and was taken to be in A" in " ".join(read(tmp_path, BARE).notes)


def test_unreadable_reference_changes_nothing_else(tmp_path):
    log = read(tmp_path, CLEAN.swap("soc_ref", "soc_ref", ["high"] * 24))
    assert log.reference_soc is None
    assert log.current_a.tolist() == CURRENT_A.tolist()


def test_columns_by_number_need_no_headings(tmp_path):
    columns = {"time": 1, "current": 2, "voltage": 3, "temperature": 4, "soc": 5}
    assert_clean(read(tmp_path, TEXT.split("\n", 1)[1], column=columns))


def test_a_column_can_be_ignored(tmp_path):
    assert read(tmp_path, CLEAN, column={"temperature": "none"}).temperature_c is None
