"""kill -9, with real processes and real files."""

import json
import os
import random
import subprocess
import sys
import time

import numpy as np
import pytest
import tomli_w

from service.records.state_file import Saved, StateFile
from sim.plant.scenario import load_scenario
from tests.processes import ROOT, wait_for

pytestmark = pytest.mark.slow


def saved_pct(path):
    return 100 * np.array(json.loads(path.read_text())["estimate"]["states"]["soc"]["mean"])


def test_a_kill_at_83_per_cent_under_load_resumes_within_a_point(served, start, tmp_path):
    """LiFePO4 at 2 C, where the voltage is flat and the config's SOCs are two points stale."""
    tables = load_scenario("lfp-cycling-16s").model_dump(mode="json", exclude_unset=True)
    tables["plant"] |= {"soc_pct": [85.0] * 16, "soc_known": True, "report_period_s": 0.1}
    tables["load"] = [{"shape": "constant", "current_a": -5.0, "start_s": 25}]  # once it is watched
    tables["limits"]["discharge_a"] = 10
    tables["control"] = {"cycle_s": 0.2}
    (scenario := tmp_path / "loaded.toml").write_text(tomli_w.dumps(tables))
    plant, state = served(str(scenario)), tmp_path / "state.json"
    with plant.config.open("a") as config:
        config.write('\n[state]\nfile = "state.json"\n')

    daemon = start("service", "run", plant.config)
    wait_for(state.exists)
    second = start("service", "run", plant.config)
    assert second.wait(60) == 2
    assert "another daemon is using" in second.log

    wait_for(lambda: np.mean(plant.truth()["soc_pct"]) <= 83, timeout_s=150)
    daemon.kill()
    daemon.wait()
    before = state.read_bytes()
    daemon = start("service", "run", plant.config)
    wait_for(lambda: "resumed from saved state" in daemon.log and state.read_bytes() != before)
    daemon.terminate()
    assert daemon.wait(30) == 0
    saved = Saved.model_validate_json(state.read_bytes())
    # The plant has gone on since the last save, at a known rate.
    truth = plant.truth()
    since_pct = 100 * 2 * (truth["unix_time_s"] - saved.saved_at.unix_s) / 3600
    error_pct = np.abs(saved_pct(state) - truth["soc_pct"] - since_pct).max()
    print(f"resumed {error_pct:.2f} points from the plant")
    assert error_pct < 1


# Forking spares 200 start-ups. Each child saves without rest, through the daemon's own code.
SAVER = """
import os, sys
from pathlib import Path
from service.records.state_file import StateFile
from tests.service.records.bench import Bench

bench = Bench(Path(sys.argv[1]), "storage-192s")
with bench.saving():
    bench.run(0.5)
first = bench.state.read_bytes()
second = first.replace(b'"paused":false', b'"paused":true')
for _ in sys.stdin:
    if child := os.fork():
        os.waitpid(child, 0)
        print("dead", flush=True)
        continue
    file = StateFile(bench.state)
    file.open()
    file.used()
    print("saving", os.getpid(), flush=True)
    while True:
        file.save(first)
        file.save(second)
"""


def test_200_kills_during_saving_never_leave_unreadable_state(tmp_path):
    rng, pauses, drafts = random.Random(0), set(), 0
    command = [sys.executable, "-c", SAVER, tmp_path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen(command, cwd=ROOT, **pipes) as parent:
        for _ in range(200):
            parent.stdin.write("\n")
            line = next(line for line in parent.stdout if line.startswith("saving"))
            time.sleep(rng.uniform(0.001, 0.02))
            os.kill(int(line.split()[1]), 9)
            assert parent.stdout.readline() == "dead\n"
            drafts += (tmp_path / "state.json.draft").exists()
            file = StateFile(tmp_path / "state.json")
            found = file.open()
            file.close()
            assert isinstance(found, Saved)
            assert len(found.estimate["known"]) == 192
            pauses.add(found.orders.paused)
    print(f"{drafts} kills fell between the start of a write and its rename")
    assert drafts > 0
    assert pauses == {True, False}
    assert len(list(tmp_path.iterdir())) <= 3
