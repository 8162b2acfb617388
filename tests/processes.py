"""Real processes on loopback, for end-to-end tests."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests" / "samples"  # files as releases wrote them; never edit a released one


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(predicate, timeout_s=60):
    """The first true value. The limit is generous, as it only ends a test that has failed."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := predicate()):
        assert time.monotonic() < deadline_s, f"still not so after {timeout_s} s"
        time.sleep(0.05)
    return value


def need(program):
    path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return path


class Process(subprocess.Popen):
    """`python -m PACKAGE ...`, with all its output in a file."""

    def __init__(self, log_path, package, *args, env=None):
        self.log_path = log_path
        with log_path.open("w") as log:
            super().__init__(
                [sys.executable, "-m", package, *map(str, args)],
                stdout=log,
                stderr=log,
                cwd=ROOT,
                env=os.environ | (env or {}),
            )

    @property
    def log(self):
        return self.log_path.read_text()


class Served:
    """A plant behind sockets. Nothing listens on `mqtt_port` unless the test starts a broker."""

    def __init__(self, start, folder, scenario, *serve_args):
        from sim.plant.scenario import load_scenario
        from sim.server.config import served_config

        self.spi_port, self.can_port, self.mqtt_port = free_port(), free_port(), free_port()
        self._trace = folder / f"trace-{self.spi_port}.jsonl"
        ports = ["--spi-port", self.spi_port, "--can-port", self.can_port]
        self.process = start("sim", "serve", scenario, *ports, "--trace", self._trace, *serve_args)
        self.config = folder / f"config-{self.spi_port}.toml"
        self.config.write_text(
            served_config(load_scenario(scenario), self.spi_port, self.can_port, self.mqtt_port)
        )
        wait_for(self.truth)

    def truth(self):
        """The plant's newest line of trace."""
        lines = self._trace.read_text().split("\n")[:-1] if self._trace.exists() else []
        return json.loads(lines[-1]) if lines else None

    def flowing(self):
        return any(self.truth()["balance_a"])
