"""docker-compose.yml, with no container engine: read, validated, and run as plain processes."""

import contextlib
import json
import os
import re
import subprocess
import sys
import tomllib
from http.client import HTTPConnection
from pathlib import Path

import pytest
import yaml

from sim.plant.scenario import load_scenario
from sim.server.config import served_config
from tests.processes import ROOT, free_port, need, wait_for

COMPOSE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]
TOKEN = "a-token-for-this-test"


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_checked_unprivileged_and_on_loopback_only(name):
    service = SERVICES[name]
    assert service["healthcheck"]["test"][0] == "CMD"
    assert re.fullmatch(r"[1-9]\d*:[1-9]\d*", service["user"])
    assert service["read_only"]
    assert service["cap_drop"] == ["ALL"]
    assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    mounted = [volume for volume in service.get("volumes", []) if volume.startswith((".", "/"))]
    assert all(volume.endswith(":ro") for volume in mounted)


def test_the_daemons_config_matches_the_plant_and_the_published_ports():
    expected = tomllib.loads(served_config(load_scenario("demo-12s"), 28811, 29536, 1883, 8080))
    expected["spi"]["link"] = "tcp://plant:28811"
    expected["can"]["link"] = "socketcand://plant:29536/can0"
    expected["mqtt"]["host"] = "broker"
    expected["mqtt"]["commands"] = "all"
    expected["web"]["host"] = "0.0.0.0"  # a published port does not reach a container's loopback
    assert tomllib.loads((ROOT / "deploy/compose/daemon.toml").read_text()) == expected
    assert "--host 0.0.0.0" in " ".join(SERVICES["plant"]["command"])
    assert SERVICES["daemon"]["ports"][0].endswith(":8080")
    assert SERVICES["broker"]["ports"][0].endswith(":1883")


@pytest.mark.rig
def test_docker_compose_accepts_the_file():
    subprocess.run([need("docker-compose"), "-f", COMPOSE, "config", "-q"], check=True)


class Stack(contextlib.ExitStack):
    """Only hosts, ports and the paths of mounted files are replaced."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        self.ports = {port: str(free_port()) for port in ("1883", "8080", "28811", "29536")}
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
        self.env = os.environ | {"PATH": path, "CELLBALANCE_WEB_TOKEN": TOKEN}

    def _local(self, text):
        text = re.sub(
            r'0\.0\.0\.0|(?<=//)plant(?=:)|(?<=")(broker|host\.docker\.internal)(?=")',
            "127.0.0.1",
            text,
        )
        return re.sub(r"\b\d{4,5}\b", lambda port: self.ports.get(port[0], port[0]), text)

    def up(self, name):
        command = [self._local(word) for word in SERVICES[name]["command"]]
        for volume in SERVICES[name].get("volumes", []):
            source, target, *read_only = volume.split(":")
            if not read_only:
                assert SERVICES[name]["environment"]["STATE_DIRECTORY"] == target
                self.env["STATE_DIRECTORY"] = str(self.folder / source)
                continue
            copy = self.folder / Path(source).name
            text = (ROOT / source).read_text()
            if name == "watch":
                text = text.replace("[mqtt]", "[mqtt]\nport = 1883")
            copy.write_text(self._local(text))
            command[command.index(target)] = copy
        process = self.enter_context(subprocess.Popen(command, env=self.env, cwd=self.folder))
        self.callback(process.kill)
        return process

    def healthy(self, name):
        command = [self._local(word) for word in SERVICES[name]["healthcheck"]["test"][1:]]
        return subprocess.run(command, env=self.env, capture_output=True).returncode == 0

    def state(self, pack="demo-12s"):
        topic = ["-t", f"cellbalance/{pack}/state", "-C", "1", "-W", "60"]
        command = ["mosquitto_sub", "-h", "127.0.0.1", "-p", self.ports["1883"], *topic]
        return json.loads(subprocess.check_output(command))

    def http_status(self, method, path, body=None, **headers):
        with contextlib.closing(HTTPConnection("127.0.0.1", int(self.ports["8080"]), 60)) as web:
            web.request(method, path, body, {"Content-Type": "application/json"} | headers)
            return web.getresponse().status


@pytest.mark.slow
def test_the_exact_commands_and_configs_work_together(tmp_path):
    need("mosquitto")
    need("mosquitto_sub")
    with Stack(tmp_path) as stack:
        processes = []
        for name in ("broker", "plant", "daemon"):
            assert not stack.healthy(name)
            processes.append(stack.up(name))
            wait_for(lambda name=name: stack.healthy(name), 120)

        first_pct = wait_for(lambda: stack.state()["gap_pct"], 120)
        wait_for(lambda: (stack.state()["gap_pct"] or first_pct) < first_pct - 3, 180)

        assert stack.http_status("GET", "/", Host="localhost:8080") == 200
        pause = ("POST", "/api/command", '{"command": "pause"}')
        assert stack.http_status(*pause) == 401
        assert stack.http_status(*pause, Authorization=f"Bearer {TOKEN}") == 200

        for process in reversed(processes):
            process.terminate()
            assert process.wait(60) == 0


@pytest.mark.slow
def test_the_watch_profile_follows_a_bridge_and_keeps_its_state(tmp_path, start):
    need("mosquitto")
    need("mosquitto_sub")
    assert SERVICES["watch"]["profiles"] == ["watch"]
    with Stack(tmp_path) as stack:
        stack.up("broker")
        ports = ["--spi-port", free_port(), "--can-port", free_port()]
        start(
            "sim",
            "serve",
            "aged-lfp-16s",
            "--bms",
            "esphome",
            "--mqtt-port",
            stack.ports["1883"],
            *ports,
        )
        watch = stack.up("watch")
        wait_for(lambda: stack.healthy("watch") and stack.state("watched")["gap_pct"], 120)
        watch.terminate()
        assert watch.wait(60) == 0
        assert (tmp_path / "watched/state.json").is_file()
