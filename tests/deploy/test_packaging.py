"""The package works with no checkout at hand, however it was installed."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.processes import ROOT, need

pytestmark = pytest.mark.slow


# uv is several times quicker than pip, but does not read pip's settings.
UV_VARIABLES = {"index-url": "UV_DEFAULT_INDEX", "cert": "SSL_CERT_FILE"}


def run(*command, cwd, **variables):
    env = variables | {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.check_output(command, cwd=cwd, env=env, text=True)


def uv(*args, cwd):
    listing = run(sys.executable, "-m", "pip", "config", "list", cwd=cwd)
    settings = dict(reversed(re.findall(r"\.([\w-]+)='(.*)'", listing)))  # the environment's win
    variables = {UV_VARIABLES[key]: settings[key] for key in UV_VARIABLES.keys() & settings}
    run(sys.executable, "-m", "uv", "-q", *args, cwd=cwd, **variables)


def install_and_run(requirement, folder):
    """With no extra."""
    run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=folder)
    python = folder / "venv/bin/python"
    uv("pip", "install", "-p", python, "-c", ROOT / "constraints.txt", requirement, cwd=folder)
    assert run(python, "-c", "import sim; print(sim.__file__)", cwd=folder).startswith(str(folder))
    result = json.loads(run("venv/bin/cellbalance-sim", "run", "demo-12s", "--json", cwd=folder))
    assert result["balanced"]
    assert result["final_gap_pct"] < result["initial_gap_pct"] / 10


def test_a_wheel_built_from_the_dockerfiles_context_runs_a_scenario(tmp_path):
    (context := tmp_path / "context").mkdir()
    lines = (ROOT / ".dockerignore").read_text().split("\n")
    for name in (line[1:] for line in lines if line.startswith("!")):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, context / name)
    uv("build", "--wheel", "-p", sys.executable, "-o", tmp_path, context, cwd=tmp_path)
    shutil.rmtree(context)
    install_and_run(next(tmp_path.glob("cellbalance-*.whl")), tmp_path)


def test_an_install_from_a_git_url_runs_a_scenario(tmp_path):
    need("git")
    install_and_run(f"git+{ROOT.as_uri()}", tmp_path)
