import errno
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from service.cli import main
from service.files.cells import load_cell
from tests.service.lab.fitting import synthetic as true

TABLE = "SOC (%);OCV (mV)\n0;2500\n5;3100\n10;3200\n20;3250\n60;3300\n95;3350\n100;3500\n"


def write(path, log):
    rows = np.column_stack([log.time_s, 1000 * log.current_a, log.voltage_v])
    np.savetxt(path, rows, "%.5f", ",", header="time_s,current_ma,voltage_v", comments="")


def run(*arguments):
    return CliRunner().invoke(main, ["fit", *arguments], catch_exceptions=False)


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("log.csv", true.slow_discharge())


def test_writes_a_cell_and_reports_its_error_assumptions_and_the_readers_notes():
    result = run("log.csv", "--out", "mine.json", "--credit", "Our lab", "--min-v", "2.75")
    cell = load_cell("mine.json")
    assert (cell.name, cell.credit, cell.capacity_ah, cell.min_v) == ("mine", "Our lab", 5, 2.75)
    assert "log.csv   25     0 to 100       0.5" in result.stdout
    assert len(cell.assumptions) > 3
    assert all(assumption in result.stdout for assumption in cell.assumptions)
    assert "log.csv: converted current from mA" in result.stderr


@pytest.mark.parametrize(("flags", "capacity_ah"), [([], 1), (["--capacity-ah", "280"], 280)])
def test_takes_a_bare_ocv_table(flags, capacity_ah):
    Path("table.csv").write_text(TABLE)
    assert run("table.csv", "--out", "lfp.json", "--plot", "lfp.svg", *flags).exit_code == 0
    cell = load_cell("lfp.json")
    assert cell.capacity_ah == capacity_ah
    assert cell.at(np.array(0.6), 25.0).ocv_v == pytest.approx(3.3, abs=0.001)


def test_files_of_one_name_are_told_apart_and_a_repeat_counts_once():
    Path("up").mkdir()
    write("up/log.csv", true.slow_charge())
    lines = run("log.csv", "up/log.csv", "log.csv", "--out", "cell.json").stdout.splitlines()
    assert sorted(line.split()[0] for line in lines if " 0 to 100" in line) == [
        "log.csv",
        "up/log.csv",
    ]


def test_draws_the_fit_whatever_the_files_are_called():
    Path("log.csv").rename("$x^$.csv")
    assert run("$x^$.csv", "--out", "$y^$.json", "--plot", "fit.PNG").exit_code == 0
    assert Path("fit.PNG").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_only_the_plot_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = run("log.csv", "--out", "cell.json", "--plot", "fit.png")
    assert result.exit_code == 2
    assert "cellbalance[lab]" in result.stderr
    assert run("log.csv", "--out", "cell.json").exit_code == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "./log.csv"], "would overwrite"),
        (["--out", "link.csv"], "would overwrite"),
        (["--out", "a.png", "--plot", "a.png"], "would overwrite"),
        (["--out", "absent/cell.json"], "no folder"),
        (["--out", "x" * 300], "cannot write"),
        (["--plot", "fit.txt"], ".png"),
        (["--capacity-ah", "nan"], "--capacity-ah"),
        (["--capacity-ah", "50"], "check --capacity-ah"),
        (["--min-v", "4", "--max-v", "3"], "--min-v"),
        (["absent.csv"], "absent.csv"),
        (["cell.json", "--out", "new.json"], "cell.json"),
    ],
)
def test_bad_input_exits_2_and_changes_no_file(flags, message):
    Path("link.csv").hardlink_to("log.csv")
    Path("cell.json").write_text("yesterday's")
    before = files()
    result = run("log.csv", "--out", "cell.json", *flags)
    assert result.exit_code == 2
    assert message in result.stderr
    assert files() == before


def test_a_full_disk_leaves_the_old_file_whole(monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("cell.json").write_text("yesterday's")
    before = files()
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in run("log.csv", "--out", "cell.json").stderr
    assert files() == before


def test_a_link_stays_a_link_and_its_file_keeps_its_mode():
    Path("real.json").touch(0o600)
    Path("cell.json").symlink_to("real.json")
    run("log.csv", "--out", "cell.json")
    assert Path("cell.json").is_symlink()
    assert load_cell("real.json").capacity_ah == 5
    assert Path("real.json").stat().st_mode & 0o777 == 0o600


def test_a_pipe_stays_a_pipe():
    os.mkfifo("pipe")
    with os.fdopen(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        run("log.csv", "--out", "pipe")
        assert pipe.read().startswith(b'{\n  "version": 1')
    assert Path("pipe").is_fifo()
