"""`make aarch64`: the product on an emulated Pi's processor, against this one.

It takes minutes, so its name keeps it out of the other suites.
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import pytest

from tests.aarch64 import exchange
from tests.aarch64.machine import Machine
from tests.closed_loop.test_traces import POINTS
from tests.processes import ROOT

# What Raspberry Pi OS 12 and 13 are built on, with the cores of a Pi 3 and a Pi 5.
MACHINES = [Machine("bookworm", "3.11", "cortex-a53"), Machine("trixie", "3.13", "cortex-a76")]
SUITES = ["closed_loop/test_traces.py", "test_samples.py"]


@pytest.fixture(scope="module", params=MACHINES, ids=str)
def arm(request: pytest.FixtureRequest) -> Machine:
    machine: Machine = request.param
    machine.set_up()
    return machine


def test_a_scenario_ends_as_it_does_here(arm: Machine) -> None:
    command = ["-m", "sim", "run", "tree-8s", "--json"]
    here = json.loads(subprocess.check_output([sys.executable, *command], cwd=ROOT))
    there = json.loads(arm.python(*command))
    differing = {key: (here[key], there[key]) for key in here if here[key] != there[key]}
    print(f"{len(here) - len(differing)} of {len(here)} fields are identical; others: {differing}")
    assert there["balanced"]
    assert there["faults"] == here["faults"]
    assert there["final_soc_pct"] == pytest.approx(here["final_soc_pct"], abs=POINTS)
    assert there["time_s"] == pytest.approx(here["time_s"], rel=0.01)


def test_recordings_replay_to_the_same_decisions_both_ways(arm: Machine, tmp_path: Path) -> None:
    exchange.record(tmp_path)
    arm.python("-m", exchange.__name__, tmp_path)
    report = json.loads((tmp_path / "report.json").read_text())
    here, there = exchange.platform_name(), report["platform"]
    assert there.startswith(f"aarch64, Python {arm.version}.")
    judge(report["replays"], f"Recorded on {here}; replayed on {there}")
    judge(exchange.replay(tmp_path), f"Recorded on {there}; replayed on {here}")


def test_the_pinned_traces_hold_and_stored_files_open(arm: Machine) -> None:
    options = ["-q", "-p", "no:cacheprovider", "-o", "pythonpath="]  # the wheel, not the checkout
    output = arm.python("-m", "pytest", *options, *(ROOT / "tests" / suite for suite in SUITES))
    print(summary := output.splitlines()[-1])
    assert "passed" in summary
    assert "skipped" not in summary


def judge(replays: dict[str, dict[str, Any]], title: str) -> None:
    print(title)
    for name, replay in replays.items():
        print(f"  {name}: {replay['cycles']} cycles, {replay['other_plans']} plans differ")
        assert (replay["inexact"], replay["differences"]) == ("", []), name
        assert {"balancing", "fault"} <= set(replay["modes"]), name
