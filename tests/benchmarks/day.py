"""A simulated day of `aged-lfp-16s`, beside the same at a fixed earlier commit."""

import os
import subprocess
import sys
import tempfile

from sim.plant.scenario import load_scenario
from tests.benchmarks.timing import faster
from tests.processes import ROOT

SCENARIO, BASELINE = "aged-lfp-16s", "7a4b7bd"
TIMED = """
import sys, time
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig
rig, start_s = Rig(load_scenario(sys.argv[1])), time.process_time()
rig.run(float(sys.argv[2]))
print(time.process_time() - start_s)
"""


def lack():
    found = subprocess.run(f"git cat-file -e {BASELINE}", shell=True, cwd=ROOT, capture_output=True)
    return f"it needs git, and commit {BASELINE}" if found.returncode else ""


def day_s(tree):
    clock_s = 86_400 / load_scenario(SCENARIO).pack.time_compression
    command = [sys.executable, "-c", TIMED, SCENARIO, str(clock_s)]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return float(subprocess.check_output(command, cwd=tree, env=environment))


def figures():
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", BASELINE], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", old], input=archive, check=True)
        rounds = [(day_s(ROOT), day_s(old)) for _ in range(3)]
    ours_s, old_s = (sorted(times_s)[1] for times_s in zip(*rounds, strict=True))
    yield faster(f"A day of {SCENARIO} against {BASELINE}", ours_s, old_s, 2)
