"""The package works with no checkout at hand, however it was installed."""

import json
import re
import shutil
import sys

import pytest

from tests.deploy.uv import run, uv
from tests.processes import ROOT, need

pytestmark = pytest.mark.slow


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


def test_the_dockerfile_installs_the_dependencies_before_it_copies_the_source(tmp_path):
    text = (ROOT / "deploy/Dockerfile").read_text().replace("\\\n", "")
    early = text.partition("COPY . .")[0]
    for name in re.search(r"^COPY (.*) \./$", early, re.MULTILINE)[1].split():
        shutil.copy(ROOT / name, tmp_path)
    listing = re.search(r"^RUN python (-c .*)", early, re.MULTILINE)[1]
    run("sh", "-c", f'"$0" {listing}', sys.executable, cwd=tmp_path)
    options = re.search(r"pip install --no-cache-dir (.*)", early)[1].split()
    run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=tmp_path)
    uv("pip", "install", "-p", "venv/bin/python", *options, cwd=tmp_path)
    uv("pip", "install", "-p", "venv/bin/python", "--no-deps", ROOT, cwd=tmp_path)
    uv("pip", "check", "-p", "venv/bin/python", cwd=tmp_path)
    assert "[monitor]" in run("venv/bin/cellbalance-sim", "config", "demo-12s", cwd=tmp_path)


def test_an_install_from_a_git_url_runs_a_scenario(tmp_path):
    need("git")
    install_and_run(f"git+{ROOT.as_uri()}", tmp_path)
