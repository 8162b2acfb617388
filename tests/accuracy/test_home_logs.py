"""Three weeks of a home pack, from a generator that shares nothing with the simulator."""

import re
import subprocess
import sys

import pytest

from service.lab.logfiles import read_pack_log
from service.lab.survey.result import survey
from tests.accuracy.drawn_logs import trial
from tests.processes import ROOT

pytestmark = pytest.mark.slow

CURVES = {"prismatic": [], "a123": ["--preset", ROOT / "service/files/presets/a123-26650-lfp.json"]}


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("balancer", ["none", "active", "passive"])
def test_each_odd_cell_is_named_for_what_it_is(shared, tmp_path, curve, balancer):
    command = [sys.executable, shared / "reviews/uses/make_log.py", "--balancer", balancer]
    made = subprocess.run([*command, *CURVES[curve]], capture_output=True, text=True, check=True)
    (path := tmp_path / "log.csv").write_text(made.stdout)
    found = survey(read_pack_log(path))
    named = [(finding.code, finding.cell) for finding in found.findings]
    assert named[:2] == [("cell-leaking", 11), ("cell-weak", 5)]
    # The active balancer brings cell 14 level, and the passive one about half way.
    lows = {
        "none": ["cell-low"],
        "active": ["cell-was-low"],
        "passive": ["cell-low", "cell-was-low"],
    }
    assert named[2:] in [[(code, 14)] for code in lows[balancer]]
    usable_ah = float(re.search(r"usable ([\d.]+) Ah", made.stderr)[1])
    assert found.usable_ah == pytest.approx(usable_ah, rel=0.03)


@pytest.mark.parametrize("number", range(14, 20))
def test_a_sound_pack_of_another_make_is_cleared_and_its_stated_limit_holds(number):
    findings, _, held, _ = trial(number)
    assert not findings and held is not False
