"""A config with no [state] or [recorder], as systemd runs it and as a shell does."""

import contextlib
import json
from http.client import HTTPConnection

import pytest
from click.testing import CliRunner

from service.cli import main
from tests.processes import free_port, wait_for


class Install:
    def __init__(self, plant):
        self.config, self.port = plant.config, free_port()
        with self.config.open("a") as config:
            config.write(f"\n[web]\nport = {self.port}\n")

    def state(self):
        with (
            contextlib.closing(HTTPConnection("127.0.0.1", self.port, 60)) as web,
            contextlib.suppress(ConnectionError),
        ):
            web.request("GET", "/api/state")
            response = web.getresponse()
            return json.load(response) if response.status == 200 else {}
        return {}

    def latched(self):
        return [fault["code"] for fault in self.state().get("faults", []) if fault["latched"]]

    def send(self, command):
        return CliRunner().invoke(main, ["send", command, "--config", str(self.config)])


@pytest.mark.slow
def test_under_systemd_a_kill_drops_no_latch_or_pause(served, start, tmp_path):
    plant = served("relay-matrix-20s", "--fault", "open-wire@0")
    install, folder = Install(plant), tmp_path / "unit"
    env = {"STATE_DIRECTORY": str(folder)}
    daemon = start("service", "run", install.config, env=env)
    wait_for(lambda: "open-wire" in install.latched())
    assert install.state()["records"] == {"state": True, "recorder": True}
    assert install.send("pause").exit_code == 0
    [recording, *_] = wait_for(lambda: list(folder.glob("recordings/*.cbrec")))
    wait_for(lambda: (install.state()["last_recording"] or "").endswith(".cbrec"))
    wait_for(lambda: json.loads((folder / "state.json").read_text())["orders"]["paused"])
    for process in daemon, plant.process:
        process.kill()
        process.wait()
    assert "Decisions are identical" in CliRunner().invoke(main, ["replay", str(recording)]).output

    ports = ["--spi-port", plant.spi_port, "--can-port", plant.can_port]
    start("sim", "serve", "relay-matrix-20s", *ports)  # with the wire mended
    start("service", "run", install.config, env=env)
    assert wait_for(install.state)["paused"]
    assert "open-wire" in install.latched()
    wait_for(lambda: install.send("clear-faults").exit_code == 0)
    wait_for(lambda: not install.latched())


def test_elsewhere_the_state_says_that_they_are_off(served, start):
    install = Install(served("relay-matrix-20s"))
    daemon = start("service", "run", install.config)
    assert wait_for(install.state)["records"] == {"state": False, "recorder": False}
    assert "add [recorder]" in install.send("save-recording").stdout
    assert "state='off'" in daemon.log
