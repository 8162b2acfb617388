"""`cellbalance-sim demo`, always on free ports."""

import asyncio
import re
import signal
import socket
import subprocess
import urllib.request

import psutil
import pytest

from service.files.errors import InputError
from sim.demo.children import DemoError
from sim.demo.ports import choose_ports
from sim.demo.run import Demo
from sim.plant.scenario import BUILT_IN
from tests.processes import free_port, need, wait_for


@pytest.fixture
def demo(start):
    def demo(*args):
        process = start("sim", "demo", "--mqtt-port", free_port(), "--web-port", free_port(), *args)
        wait_for(lambda: "Dashboard" in process.log or process.poll() is not None)
        children = psutil.Process(process.pid).children()
        assert len(children) == 3
        return process, children

    return demo


def running(children):
    def runs(child):
        try:
            return child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [child for child in children if runs(child)]


def test_a_taken_port_is_avoided_if_preferred_and_refused_if_demanded():
    with socket.create_server(("127.0.0.1", 0)) as other:
        taken, free = other.getsockname()[1], free_port()
        ports = choose_ports({"mqtt": None, "web": None}, {"mqtt": taken, "web": free})
        assert ports["mqtt"] != taken
        assert ports["web"] == free
        assert choose_ports({"mqtt": None, "web": free}, {"mqtt": free})["mqtt"] != free
        with pytest.raises(InputError, match=f"--mqtt-port {taken}"):
            choose_ports({"mqtt": taken}, {})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_signal_leaves_no_process_behind(demo, number, status):
    process, children = demo()
    process.send_signal(number)
    assert process.wait(60) == status
    wait_for(lambda: not running(children))
    assert "Traceback" not in process.log


@pytest.mark.slow
def test_a_child_that_dies_is_named(demo):
    process, children = demo()
    next(child for child in children if "serve" in child.cmdline()).kill()
    assert process.wait(60) == 1
    assert "the plant was killed by signal 9" in process.log
    assert not running(children)


@pytest.mark.slow
def test_running_out_of_time_is_a_failure(tmp_path):
    path = tmp_path / "short.toml"
    path.write_text(re.sub(r"duration_s = \d+", "duration_s = 1", BUILT_IN["demo-12s"].read_text()))
    ports = choose_ports(dict.fromkeys(["mqtt", "web", "spi", "can"]), {})
    with pytest.raises(DemoError, match="not balanced in 1 s"):
        asyncio.run(Demo(str(path), ports, keep_running=False).run())


@pytest.mark.slow
def test_the_demo_balances_and_what_it_prints_works(demo):
    process, children = demo("--keep-running")
    wait_for(lambda: "balancing" in process.log)
    with urllib.request.urlopen(re.search(r"http://\S+", process.log)[0] + "health") as response:
        assert response.status == 200
    arguments = re.search(r"mosquitto_sub (.*)", process.log)[1].split()
    command = [need("mosquitto_sub"), *arguments, "-C", "1", "-W", "60"]
    assert b'"soc_pct"' in subprocess.check_output(command)

    wait_for(lambda: "Still running" in process.log or process.poll() is not None, 330)
    first, last = re.search(r"True gap: +(\S+) -> (\S+)", process.log).groups()
    assert float(first) == 70 - 47
    assert float(last) <= 1
    assert "\x1b" not in process.log
    assert len(running(children)) == 3
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 0
    assert not running(children)
