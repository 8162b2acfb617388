import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.processes import Process, Served

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")

# A test runner under systemd would pass its own on to every daemon.
os.environ.pop("STATE_DIRECTORY", None)

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """Measured cells and golden vectors, which belong to others and are not in this repository."""
    if not SHARED.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("../shared is absent")
    return SHARED


@pytest.fixture
def start(tmp_path):
    started = []

    def start(package, *args, env=None):
        started.append(Process(tmp_path / f"{package}-{len(started)}.log", package, *args, env=env))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
        print(process.log)


@pytest.fixture
def served(start, tmp_path):
    return lambda scenario, *serve_args: Served(start, tmp_path, scenario, *serve_args)
