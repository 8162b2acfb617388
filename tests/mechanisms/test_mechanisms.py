import os
import subprocess
import sys

import pytest

from service.core import tuning
from tests.mechanisms import ROOT, TABLE, path_of


def test_each_edit_applies_and_the_manual_lists_each_mechanism():
    manual = " ".join((ROOT / "docs/development.md").read_text().split())
    for name, row in TABLE.items():
        assert path_of(row).read_text().count(row["edit"][0]) == 1, name
        assert name in manual


def test_each_tuning_value_is_in_its_range_and_in_use():
    source = "".join(p.read_text() for p in (ROOT / "service").rglob("*.py") if p.stem != "tuning")
    names = [name for name, value in vars(tuning).items() if type(value) in (int, float)]
    assert len(names) == len(tuning.TABLE)
    assert all(row.least <= row.value <= row.most for row in tuning.TABLE)
    assert [name for name in names if name not in source] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLE)
def test_a_quick_test_fails_without_it(name):
    command = [sys.executable, "-m", "pytest", "-qx", "-p", "tests.mechanisms", "--tb=line"]
    command += ["-p", "no:cacheprovider", f"tests/{TABLE[name]['test']}"]
    run = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"MUTANT": name}, capture_output=True, text=True
    )
    assert run.returncode == pytest.ExitCode.TESTS_FAILED, run.stdout
