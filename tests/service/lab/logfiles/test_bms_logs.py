"""The small log of each kind of fault, and real exports of BMSes."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from service.files.errors import InputError
from service.lab.logfiles import ReadOptions, read_pack_log

PACKS = Path(__file__).parents[3] / "inputs/packs"
CONTROL = np.loadtxt(PACKS / "control.csv", delimiter=",", skiprows=1)


def read(names, **column):
    return read_pack_log([PACKS / f"{n}.csv" for n in names.split()], ReadOptions(column=column))


@pytest.mark.parametrize(
    ("names", "column", "note"),
    [
        ("current-drops-to-zero", {}, "filled 14 lone zero(s)"),
        ("unsigned-current", {}, "wraps at 655.36 A"),
        ("start-up-values", {}, "2 row(s) of start-up values"),
        ("two-readings-in-a-row", {"current": 2, "voltage": "cell * mv"}, "one of 2 sets"),
        ("summary-column-beside-cells", {}, ""),
        ("summary-column-beside-cells", {"voltage": "CP*"}, "'CP spread mV'"),
        ("two-packs-in-one-file", {"current": "bms1_current_a"}, "'bms1_cell_voltage_1'"),
        ("ah-counter-and-tyres", {}, ""),
        ("minus-marks-bleeding", {}, "dropped the minus signs"),
        ("rows-grow-wider", {}, "3 field(s) with no heading, from row 23"),
        ("two-files-cells two-files-current", {}, "joined 2 files"),
        ("two-files-current two-files-cells", {"current": 4}, "joined 2 files"),
        ("one-frame-per-row", {}, "joined by time"),
        ("unused-input-in-the-middle", {}, "input 4 ('cell_4_v'), which stays at 0.06 V"),
        ("clocks-go-back", {}, "goes back an hour at row 121"),
    ],
)
def test_reads_as_the_control(names, column, note):
    log = read(names, **column)
    control = CONTROL[2:] if names == "start-up-values" else CONTROL
    np.testing.assert_allclose(log.time_s, control[:, 0] - control[0, 0])
    np.testing.assert_allclose(log.current_a, control[:, 1], atol=0.05)
    np.testing.assert_array_equal(log.cell_v, control[:, 2:])
    assert note in " ".join(log.notes)
    assert log.at_zero is None


@pytest.mark.parametrize(
    "name",
    [
        *("control", "small-load-from-full", "dead-band", "bms-bleeds-at-the-top"),
        *("one-pulse-bad-cell", "loose-sense-wire", "half-the-cells-run-ahead"),
        *("short-drive-after-a-gap", "leak-at-rest"),
    ],
)
def test_what_is_for_the_survey_to_judge_is_left_as_it_is(name):
    log, written = read(name), np.loadtxt(PACKS / f"{name}.csv", delimiter=",", skiprows=1)
    cell_v = written[:, 2:-1] / 1000 if name == "leak-at-rest" else written[:, 2:]
    np.testing.assert_array_equal(log.cell_v, cell_v)
    written[[gap.row for gap in log.gaps], 1] = np.nan
    np.testing.assert_array_equal(log.current_a, written[:, 1])


def test_a_cell_at_zero_is_marked_and_not_noted():
    log = read("cell-falls-to-zero")
    assert np.argwhere(log.at_zero).tolist() == [[row, 4] for row in range(61, 185)]
    assert np.array_equal(np.isnan(log.cell_v), log.at_zero)
    assert log.notes == ()


def test_what_stands_beside_the_cells():
    assert (read("ah-counter-and-tyres").temperature_c == 25).all()
    assert (read("minus-marks-bleeding").balancing == [-1, 0, 0, 0, -1, 0]).all()
    assert read("clocks-go-back").began == datetime(2025, 10, 26, 1, 1)
    assert read("control").began is read("control").balancing is None


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("two-packs-in-one-file", "--pack bms1 .* or --pack bms2"),
        ("two-readings-in-a-row", "--pack set1 .* or --pack set2"),
        ("two-files-cells", "no current column .* give the file that holds it"),
    ],
)
def test_what_needs_a_choice_asks(name, message):
    with pytest.raises(InputError, match=message):
        read(name)


def test_progress_rises_to_the_whole():
    shares = []
    read_pack_log(sorted(PACKS.glob("two-files-*")), show=shares.append)
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1


OVERKILL = {"column": {"time": 1, "current": 3, "voltage": "cell * mv"}, "unit": {"current": "A"}}
LEAFSPY = {
    "column": {"time": "Date/Time", "voltage": "CP*", "current": "Pack Amps"},
    "unit": {"current": "A"},
}
# The count of cells, the net charge in Ah, and flags that must not change either.
REAL = {
    "overkill-4s-lfp-charge.txt": (4, 82, OVERKILL),
    "overkill-4s-lfp-discharge.txt": (4, -82.5, OVERKILL),
    "overkill-4s-lfp-every-reading.csv": (4, -1, {}),
    "overkill-4s-lfp-loaded-readings.csv": (4, -1.3, {}),
    "orion-84s-bad-joints.csv": (84, 1.1, {}),
    "orion-84s-cell-at-zero.csv": (84, 0, {"positive": "discharge"}),
    "leafspy-96s-wider-rows.csv": (96, -30.5, LEAFSPY),
    "leafspy-96s-charge-in-a-gap.csv": (96, -5.3, LEAFSPY),
    "leafspy-96s-charge-in-a-gap-tidied.csv": (96, -5.3, {}),
}


def real(shared, name, **options):
    return read_pack_log(shared / f"data/bms-exports/{name}.gz", ReadOptions(**options))


@pytest.mark.parametrize("name", REAL)
def test_real_export(shared, name):
    cells, net_ah, flags = REAL[name]
    for options in [{}, flags] if flags else [{}]:
        log = real(shared, name, **options)
        assert log.cell_v.shape[1] == cells
        moved_ah = np.nansum(log.current_a[1:] * np.diff(log.time_s)) / 3600
        assert moved_ah == pytest.approx(net_ah, abs=0.3)
        dead = [] if log.at_zero is None else np.flatnonzero(log.at_zero.any(axis=0)).tolist()
        assert dead == ([42] if "at-zero" in name else [])
        assert "lone zero" not in " ".join(log.notes)  # Overkill's logger really pauses


def test_leafspy_reads_as_its_tidied_copy(shared):
    raw, tidied = (real(shared, f"leafspy-96s-charge-in-a-gap{end}.csv") for end in ("", "-tidied"))
    for field in ("time_s", "current_a", "cell_v"):
        np.testing.assert_array_equal(getattr(raw, field), getattr(tidied, field))
    assert raw.balancing[0, :4].tolist() == [0, -1, 0, -1]
    assert raw.temperature_c[0, 0] == pytest.approx((23.2 + 22.2 + 22) / 3)
