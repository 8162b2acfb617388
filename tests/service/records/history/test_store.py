import csv
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import date, timedelta

import numpy as np
import pytest
from click.testing import CliRunner

from service.cli import main
from service.records.age import Moment
from service.records.history.days import date_of
from service.records.history.store import VERSION, HistoryError, Store
from service.records.history.views import MOST_POINTS, trend
from tests.processes import ROOT, SAMPLES
from tests.service.records.history.made_up import FAILING, FIRST, aged, part

LATER = FIRST + timedelta(1)


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "state.json.history")


def days(store):
    return [(day.number, day.date, day.hours) for day in store.following(0, 1000)]


def export(path, out):
    return CliRunner().invoke(main, ["export", str(path), "--history", str(out)])


def test_a_day_has_the_last_estimate_the_mean_and_the_sum_and_unknown_erases_nothing(store):
    store.add([part(1, capacity_ah=100, resistance_mohm=1, given_ah=0.5, offset_pct=np.nan)])
    store.add([part(3, capacity_ah=98, resistance_mohm=2, given_ah=0.25, leak_pct_per_day=np.nan)])
    [day] = store.following(0, 10)
    wanted = {"capacity_ah": 98, "resistance_mohm": 1.75, "given_ah": 0.75, "leak_pct_per_day": 1}
    assert {name: day.values[name][0] for name in wanted} == wanted
    assert (day.hours, day.values["offset_pct"][0]) == (4, 1)


@pytest.mark.parametrize(
    ("lived", "expected"),
    [
        pytest.param([(None, 30)], [(1, None, 24), (2, None, 6)], id="never set"),
        pytest.param([(None, 2), (FIRST, 3)], [(1, FIRST, 5)], id="set late"),
        pytest.param([(FIRST, 2), (None, 3)], [(1, FIRST, 2), (2, None, 3)], id="lost"),
        pytest.param([(FIRST, 30)], [(1, FIRST, 25), (2, FIRST, 5)], id="stuck"),
        pytest.param(
            [(LATER, 2), (date(2090, 1, 1), 1), (FIRST, 3)],
            [(1, LATER, 2), (2, date(2090, 1, 1), 1), (3, FIRST, 3)],
            id="jumps",
        ),
    ],
)
def test_no_clock_overwrites_or_reorders_a_day(store, lived, expected):
    for on, hours in lived:
        store.add([part(on=on, synchronised=False)] * hours)
    assert days(store) == expected


def test_only_a_time_server_proves_days_to_be_missing(store):
    store.add([part(), part(on=FIRST + timedelta(30)), part(on=LATER)])
    assert [number for number, *_ in days(store)] == [1, 31, 32]
    at = [Moment(boot_id=None, since_boot_s=0, unix_s=s, synchronised=False) for s in (9, 1e18)]
    assert [date_of(moment) for moment in at] == [None, None]


def test_a_trend_finds_the_failing_cell_and_leaves_out_another_packs_days(store):
    store.add([part(cells=5, on=None), *aged(16, 1000)])
    found = trend(store, 16, "capacity_ah", None, None)
    assert (found.cell, found.days[-1], found.dates[-1]) == (FAILING, 1001, FIRST + timedelta(999))
    assert len(found.days) == MOST_POINTS - 1
    assert found.values[-1] == found.lowest[-1] < found.median[-1] < found.median[0]
    assert trend(store, 16, "given_ah", 7, 30).days == list(range(972, 1002))


def test_a_day_of_384_cells_leaves_room_for_ten_years(store):
    store.add(aged(384, 100))
    assert store.path.stat().st_size * 3653 / 100 < 200e6


KILLED = """
import os, signal, sys
from pathlib import Path
from service.records.history.store import Store
from tests.service.records.history.made_up import aged

def then_killed():
    yield from aged(384, 400)  # more than SQLite's cache holds, so the file itself is half written
    os.kill(os.getpid(), signal.SIGKILL)

Store(Path(sys.argv[1])).add(then_killed())
"""


def test_a_kill_while_writing_loses_only_that_write(store):
    store.add([*aged(384, 3), part(cells=384, on=None)])
    before, size = store.following(0, 10), store.path.stat().st_size
    killed = subprocess.run([sys.executable, "-c", KILLED, store.path], cwd=ROOT, check=False)
    assert killed.returncode == -signal.SIGKILL
    assert store.path.stat().st_size > size
    for was, now in zip(before, store.following(0, 10), strict=True):
        assert (was.date, was.hours) == (now.date, now.hours)
        assert np.array_equal(was.values["capacity_ah"], now.values["capacity_ah"])
    store.add([part(cells=384, on=None)])
    assert days(store)[-1] == (4, None, 2)


def test_a_later_format_is_left_alone(store, tmp_path):
    store.add([part()])
    with closing(sqlite3.connect(store.path)) as db:
        db.execute(f"PRAGMA user_version = {VERSION + 1}")
    written = store.path.read_bytes()
    with pytest.raises(HistoryError, match="later release"):
        store.add([part()])
    refused = export(store.path, tmp_path / "out.csv")
    assert (refused.exit_code, store.path.read_bytes()) == (2, written)
    assert "later release" in refused.output


def test_the_export_has_a_row_for_each_cell_and_day(store, tmp_path):
    state, out = tmp_path / "state.json", tmp_path / "out.csv"
    assert export(state, out).exit_code == 2
    store.add([*aged(16, 200), part(on=None, cells=16, capacity_ah=np.nan)])
    assert export(state, state).exit_code == export(state, store.path).exit_code == 2
    assert export(state, out).output == f"{out}: {16 * 201} rows\n"
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [(int(r["day"]), int(r["cell"])) for r in rows] == [
        (day, cell) for day in range(1, 202) for cell in range(1, 17)
    ]
    true_ah = next(aged(16, 1)).values["capacity_ah"]
    assert [float(row["capacity_ah"]) for row in rows[:16]] == pytest.approx(true_ah, rel=1e-5)
    assert (rows[0]["date"], rows[-1]["date"], rows[-1]["capacity_ah"]) == ("2026-01-01", "", "")


def test_the_first_format_opens_and_goes_on(store):
    """Its daemon watched three days of second-life-12s, whose cell 4 has 1.0625 Ah."""
    shutil.copy(SAMPLES / "history-1.sqlite", store.path)
    found = trend(store, 12, "capacity_ah", None, None)
    assert (found.cell, found.days) == (4, [1, 2, 3])
    assert found.values == pytest.approx([1.0625] * 3, abs=0.005)
    store.add([part(cells=12, on=None)] * 24)
    assert days(store)[-1][0] == 4
