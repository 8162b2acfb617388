import numpy as np
import pytest

from service.files.errors import InputError
from service.lab.logfiles import ReadOptions, read_pack_log
from tests.service.lab.logfiles.sample import (
    CLEAN,
    CURRENT_A,
    TEMPERATURE_C,
    VOLTAGE_V,
    File,
    read,
    save,
)

CELL_V = np.round(VOLTAGE_V[:, None] + 0.003 * np.arange(12), 3)
BASE = CLEAN.without("voltage_v", "soc_ref")


def pack(spelling="cell_{}_v", cell_v=CELL_V, first=1, **more):
    """The columns stand in the order of the alphabet: 1, 10, 11, 12, 2."""
    cells = {spelling.format(first + cell): column for cell, column in enumerate(cell_v.T)}
    return File(BASE.columns | more | dict(sorted(cells.items())))


def read_pack(folder, content, **options):
    return read_pack_log(save(folder, content), ReadOptions(**options))


def assert_pack(log, cell_v=CELL_V):
    np.testing.assert_allclose(log.cell_v, cell_v, rtol=0, atol=1e-9)
    assert log.current_a.tolist() == CURRENT_A.tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        *("cell_{}_v", "Cell {}", "Cell{:02}", "CellVoltage{}", "Cell {} Voltage (V)", "vcell{}"),
        *("V{}", "U{} [V]", "C{}", "CV{}", "{}", "#{}", "VOLT_{}", "cells[{}]", "Voltage({})"),
        *("Voltage (cell {})", "Zelle {}", "Zellspannung{}", "单体电压{}", "Battery {} (V)"),
        *("jk_b2a24s_cell_voltage_{}", "pack1.cell{}.voltage", "Aux_Voltage_{}(V)", "cellVolt{}"),
        *("bms/cell/{}/voltage", "cell_voltages_{}", "{}S", "Cell No. {}"),
    ],
)
def test_cell_columns_in_any_spelling_and_order(tmp_path, spelling):
    assert_pack(read_pack(tmp_path, pack(spelling)))
    with pytest.raises(InputError, match=r"12 cells.*survey"):
        read(tmp_path, pack(spelling))


@pytest.mark.parametrize("spelling", ["cell_{}_mv", "Cell {} (mV)", "Cell{}", "mV{}"])
def test_millivolts(tmp_path, spelling):
    assert_pack(read_pack(tmp_path, pack(spelling, np.round(1000 * CELL_V).astype(int))))


def test_decimal_commas(tmp_path):
    assert_pack(read_pack(tmp_path, pack().text(";").replace(".", ",")))


def test_other_numbering_is_noted(tmp_path):
    log = read_pack(tmp_path, pack(first=0))
    assert_pack(log)
    assert log.notes == ("cells 1 to 12 are the columns 'cell_0_v' to 'cell_11_v'",)
    modules = {f"M{1 + c // 6} Cell {1 + c % 6}": CELL_V[:, c] for c in reversed(range(12))}
    assert_pack(read_pack(tmp_path, File(BASE.columns | modules)))


@pytest.mark.parametrize("spelling", ["Cell {}", "V{}"])
def test_look_alikes_are_not_cells(tmp_path, spelling):
    others = [
        *("Pack Voltage", "Voltage", "Min cell voltage", "cell_v_max", "Average Cell Voltage"),
        *("Module 1 voltage", "Module 2 voltage", "Cell 1 resistance", "Cell 13 (mOhm)"),
        *("Cell 13 balancing", "Cell 14 SOC", "BMS 1 max cell voltage", "Relay 1", "Relay 2"),
        *("12V supply", "Delta cell voltage", "Cell count", "Cell 15 temp"),
    ]
    assert_pack(read_pack(tmp_path, pack(spelling, **dict.fromkeys(others, VOLTAGE_V - 0.2))))


def test_unusual_headings_can_be_named(tmp_path):
    with pytest.raises(InputError, match="--column"):
        read_pack(tmp_path, pack("tap {} raw"))
    assert_pack(read_pack(tmp_path, pack("tap {} raw"), column={"voltage": "tap * raw"}))


def test_two_columns_for_one_cell_are_refused(tmp_path):
    with pytest.raises(InputError, match="could be the voltage of one cell"):
        read_pack(tmp_path, pack(**{"Cell 01 V": VOLTAGE_V + 0.1}))


def test_impossible_and_blank_readings_are_unknown(tmp_path):
    written, expected = CELL_V.astype(object), CELL_V.copy()
    written[3, 0], written[4, 5], written[9, 2] = 65.535, 0, ""
    expected[3, 0] = expected[4, 5] = expected[9, 2] = np.nan
    log = read_pack(tmp_path, pack(cell_v=written))
    assert_pack(log, expected)
    assert np.argwhere(log.at_zero).tolist() == [[4, 5]]
    assert log.notes == (
        "left out 1 impossible cell voltage(s), such as row 5, 'cell_1_v': '65.535'",
    )


def test_spare_inputs_are_left_out(tmp_path):
    log = read_pack(tmp_path, pack(cell_13_v=np.zeros(24), cell_14_v=[""] * 24))
    assert_pack(log)
    assert "2 column(s) from 'cell_13_v'" in log.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [(CLEAN, "no voltage column for each cell"), (pack(cell_v=1000 * CELL_V), "--unit voltage=")],
)
def test_what_is_no_pack_says_why(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_pack(tmp_path, content)


def test_temperature_is_the_mean_of_the_probes_on_cells(tmp_path):
    glitch = np.where(np.arange(24) == 5, 6553.5, TEMPERATURE_C + 2)
    probes = {"T2": glitch, "T3": np.zeros(24), "T4": np.full(24, -40), "MOS temp": np.full(24, 50)}
    log = read_pack(tmp_path, pack(**probes))
    assert_pack(log)
    assert log.temperature_c == pytest.approx(np.tile(TEMPERATURE_C + 1, (12, 1)).T)


def test_each_cell_may_have_its_own_probe(tmp_path):
    probes = {f"cell_{cell}_temp_c": TEMPERATURE_C + cell for cell in range(12, 0, -1)}
    log = read_pack(tmp_path, pack(**probes))
    assert log.temperature_c[0].tolist() == list(range(21, 33))
    assert np.isnan(read_pack(tmp_path, pack().without("temperature_c")).temperature_c).all()


def test_measured_string_matches_numpy(shared):
    path = shared / "data/packs/nissan-leaf-6s/discharge_2c.csv.gz"
    log = read_pack_log(path)
    found = np.column_stack([log.time_s, log.current_a, log.cell_v, log.temperature_c[:, 0]])
    np.testing.assert_array_equal(found, np.loadtxt(path, delimiter=",", skiprows=1))


@pytest.mark.slow
def test_measured_car_has_the_gaps_that_its_source_lists(shared):
    path = shared / "data/packs/car-96s/drive_and_fast_charge.csv.gz"
    log = read_pack_log(path)
    np.testing.assert_array_equal(log.cell_v, np.loadtxt(path, delimiter=",", skiprows=1)[:, 2:98])
    minutes = [round((gap.end_s - gap.start_s) / 60) for gap in log.gaps]
    assert (len(minutes), min(minutes), max(minutes)) == (12, 1, 96)
