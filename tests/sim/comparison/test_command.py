import dataclasses
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from sim.cli import main
from sim.comparison import runs
from sim.plant.scenario import load_scenario
from sim.runs.rig import simulate
from tests.processes import ROOT, wait_for

NEARLY = [50, 50, 50, 50, 50, 50, 50, 52.4]
QUICK = ["compare", "tree-8s", "--soc", ",".join(map(str, NEARLY))]


def invoke(*args):
    return CliRunner().invoke(main, list(map(str, args)))


def test_one_strategy_in_a_pipe():
    run = invoke(*QUICK, "--strategy", "layered")
    assert (run.exit_code, run.stderr) == (0, "")
    assert re.search(r"(?m)^bound .*\nlayered ", run.stdout)


@pytest.mark.slow
def test_each_run_is_the_one_that_run_makes(tmp_path):
    plot = tmp_path / "plot.png"
    output = json.loads(invoke(*QUICK, "--seeds", 2, "--json", "--plot", plot).stdout)
    names = ["optimal", "layered", "unconstrained"]
    pairs = [(run["strategy"], run["seed"]) for run in output["runs"]]
    assert pairs == [(name, seed) for name in names for seed in (0, 1)]
    alone = simulate(load_scenario("tree-8s").varied(strategy="layered", soc_pct=NEARLY))
    assert output["runs"][2] == dataclasses.asdict(alone)
    assert output["bound_s"] == alone.bound_s
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize("gap", [2, 10])  # at 10 there is nothing to do
def test_table_and_report(tmp_path, gap):
    report = tmp_path / "report.html"
    run = invoke(*QUICK, "--gap", gap, *["--strategy", "unconstrained"] * 2, "--report", report)
    assert run.exit_code == 0
    assert run.stdout.count("\nunconstrained *") == 1
    assert "optimal" not in run.stdout
    assert f"--gap {gap}</code>" in report.read_text(encoding="utf-8")


@pytest.fixture
def no_runs(monkeypatch):
    monkeypatch.setattr(runs.workers, "finished", lambda *args: pytest.fail("runs began"))


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--strategy", "pso"], "use one of: optimal, layered, unconstrained"),
        (["--soc", "1,2"], "2 values for 8 cells"),
        (["--seeds", "0"], "--seeds"),
        (["--report", "absent/report.html"], "there is no folder absent"),
        (["--report", "folder.html"], "is a directory"),
        (["--report", "mine.toml"], "ends in .html"),
        (["--report", "old.html", "--plot", "plot.svg"], "ends in .png"),
        (["--report", "new.html", "--plot", "absent/plot.png"], "there is no folder"),
        (["--equalizers"], "needs a cycle that repeats"),
        (["--equalizers", "--strategy", "none"], "give one of them"),
    ],
)
def test_bad_input_fails_before_any_run(no_runs, tmp_path, monkeypatch, args, message):
    monkeypatch.chdir(tmp_path)
    Path("folder.html").mkdir()
    Path("old.html").write_text("kept")
    run = invoke("compare", "tree-8s", *args)
    assert (run.exit_code, run.stdout) == (2, "")
    assert message in run.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["folder.html", "old.html"]
    assert Path("old.html").read_text() == "kept"


def test_a_missing_matplotlib_fails_before_any_run(no_runs, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for module in "sim.comparison.plots", "service.files.plots":
        monkeypatch.delitem(sys.modules, module, raising=False)
    run = invoke(*QUICK, "--plot", tmp_path / "plot.png")
    assert run.exit_code == 1
    assert "needs matplotlib" in run.stderr


def workers_of(process):
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    return [
        int(pid) for pid in children if b"spawn_main" in Path(f"/proc/{pid}/cmdline").read_bytes()
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("end", "message"),
    [
        (lambda process: os.killpg(process.pid, signal.SIGINT), "Aborted!"),
        (lambda process: process.kill(), ""),
        (lambda process: os.kill(workers_of(process)[0], signal.SIGKILL), "a run was killed"),
    ],
    ids=["ctrl-c", "parent killed", "worker killed"],
)
def test_no_worker_outlives_the_command(end, message):
    command = [sys.executable, "-m", "sim", "compare", "relay-matrix-20s", "--seeds", "50"]
    process = subprocess.Popen(
        command,
        cwd=ROOT,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background job ignores Ctrl-C, and so would its children.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_for(lambda: len(workers_of(process)) == min(os.cpu_count(), 250))
        end(process)
        errors = process.communicate(timeout=60)[1]  # ends once no process holds the pipe
    finally:
        process.kill()
    assert process.returncode != 0
    assert message in errors
    assert not message or "Traceback" not in errors
