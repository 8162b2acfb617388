"""What stands beside a pack's cells: summaries, counters, other probes and the BMS's balancing."""

import numpy as np
import pytest

from service.files.errors import InputError
from tests.service.lab.logfiles.made_up import (
    CELL_V,
    CURRENT_A,
    ROWS,
    assert_right,
    cells,
    dates,
    log,
    read,
)
from tests.service.lab.logfiles.sample import File

ON = np.arange(ROWS) % 40 >= 25
BLEEDS = ON[:, None] & np.array([False, True, False, False, True])


def always(value):
    return np.full(ROWS, value)


@pytest.mark.parametrize("column", [{}, {"voltage": "Blk*"}])
def test_summaries_and_other_series(tmp_path, column):
    others = {"Blk max": CELL_V.max(axis=1), "Blk diff 1": always(0.05), "Blk 1 temp": always(4)}
    wheels = {f"RPM{wheel}": always(900) for wheel in range(1, 7)}
    file = File(log().without(*cells()).columns | others | wheels | cells("Blk{}"))
    assert_right(read(tmp_path, file, column=column))


def test_counters_and_other_circuits(tmp_path):
    names = ["Current (Ah)", "cumulative_current", "current_soc", "Motor current (A)", "BalCur (A)"]
    file = log(**dict.fromkeys(names, always(3))).swap("Current (A)", "HV Amps")
    assert_right(read(tmp_path, file))


def test_other_probes(tmp_path):
    others = {"TyreTempFL": always(55), "Motor temp (C)": always(58)}
    assert np.isnan(read(tmp_path, log(**others)).temperature_c).all()
    file = log(**others, outdoor_temp=always(3), drive_temp=always(44), pack_temp=always(17))
    assert (read(tmp_path, file).temperature_c == 17).all()


def test_rows_that_grow_wider(tmp_path):
    head, *lines = log(status=always("ok")).text().splitlines()
    grown = [line + ",7.5" * (row // 30) for row, line in enumerate(lines)]
    assert_right(read(tmp_path, "\n".join([head, *grown, ""])), note="no heading, from row 32")
    head, *lines = log(temp_c=always(21)).text().splitlines()
    short = [line.removesuffix(",21") for line in lines[:20]]
    assert_right(read(tmp_path, "\n".join([head, *short, *lines[20:], ""])))
    pushed = [line.removesuffix(",21") + ",3.901,21" for line in lines[20:]]
    with pytest.raises(InputError, match="row 22 has 9 fields under 8 headings"):
        read(tmp_path, "\n".join([head, *lines[:20], *pushed, ""]))


def test_headings_that_change(tmp_path):
    other = log().swap("Cell 1 (V)", "Pack (V)")
    with pytest.raises(InputError, match="headings change at row 122"):
        read(tmp_path, log().text() + other.text())


@pytest.mark.parametrize(
    "columns",
    [
        cells("Cell {} balancing", BLEEDS.astype(int)),
        cells("bal{}", np.where(BLEEDS, "ON", "off")),
        cells("Balance status {}", BLEEDS),
        cells("cell_{}_bleed_ma", 60 * BLEEDS),
        {"Cell 2 bleeding": ON, "Cell 5 bleeding": ON},
        {"balance_status": 18 * ON},
        {"BalanceBits": np.where(ON, "0x12", "0x00")},
        {"Balance high": always(0), "Balance low": 18 * ON},
        {"balancing": np.where(ON, "01001", "00000")},
        {"balancing": np.where(ON, "00010010", "00000000")},
        {"Balancing cells": np.where(ON, "2 5", "")},
        cells(cell_v=np.where(BLEEDS, -CELL_V, CELL_V)),
    ],
    ids=lambda columns: next(iter(columns)),
)
def test_which_cells_bleed(tmp_path, columns):
    found = read(tmp_path, log(**columns))
    assert_right(found)
    assert found.balancing.dtype == np.int8
    assert found.balancing.tolist() == (-1 * BLEEDS).tolist()


def test_an_active_balancer_gives_and_takes(tmp_path):
    flows = ON[:, None] * np.array([0, 0, 1, 0, -1])
    found = read(tmp_path, log(**cells("Cell {} balance current (A)", 1.5 * flows)))
    assert found.balancing.tolist() == flows.tolist()
    assert found.balance_a.tolist() == (1.5 * ON).tolist()


@pytest.mark.parametrize("states", [ON, 2 * ON, np.where(ON, "Active", "Idle")])
def test_a_balancer_that_names_no_cell(tmp_path, states):
    more = {"Balancer": states, "Balance switch": always("on"), "Balance Curr (mA)": -600 * ON}
    found = read(tmp_path, log(**more), unit={"current": "A"})
    assert_right(found)
    assert found.balancing is None
    assert found.bms_balancing.tolist() == ON.tolist()
    assert found.balance_a == pytest.approx(0.6 * ON)


def test_a_balance_current_is_never_the_packs(tmp_path):
    with pytest.raises(InputError, match="no current column"):
        read(tmp_path, log().swap("Current (A)", "Equalizing current (A)"))


def test_balancing_in_a_file_of_its_own_follows_the_inputs(tmp_path):
    with_spare = log(cell_v=np.insert(CELL_V, 2, 0, axis=1))
    found = read(tmp_path, with_spare, File({"Time": dates(), "balance mask": 0b100010 * ON}))
    assert found.balancing.tolist() == (-1 * BLEEDS).tolist()


def test_balancing_that_makes_no_sense_is_only_noted(tmp_path):
    assert_right(read(tmp_path, log(balancer=always("perhaps"))), note="left out the BMS's bal")
    found = read(tmp_path, log(balance_status=4096 * ON))
    assert found.balancing is None
    assert found.bms_balancing.tolist() == ON.tolist()
    assert read(tmp_path, log(balancer=ON), column={"balancing": "none"}).bms_balancing is None


def test_a_known_layout_needs_no_flag(tmp_path):
    columns = {"Date/Time": always("03/02/2026"), "Gids": always(200), "Pack Amps": -2 * CURRENT_A}
    columns |= {"Avg CP mV": always(3900), "epoch time": 1.7e9 + 20 * np.arange(ROWS)}
    found = read(tmp_path, File(columns | cells("CP{}", np.round(1000 * CELL_V))))
    assert_right(found, current_a=2 * CURRENT_A)
