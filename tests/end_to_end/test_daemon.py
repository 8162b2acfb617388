"""The daemon and a served plant as separate processes, with no broker."""

import signal
import time

import pytest

from tests.processes import wait_for


@pytest.fixture
def running(served, start):
    plant = served("relay-matrix-20s")
    daemon = start("service", "run", plant.config)
    wait_for(plant.flowing)
    return plant, daemon


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_the_lease_stops_the_current_when_the_daemon_dies_or_freezes(running, number):
    plant, daemon = running
    daemon.send_signal(number)
    killed_s = time.time()
    truth = wait_for(lambda: (t := plant.truth())["unix_time_s"] > killed_s + 2 and t)
    stopped_s = truth["unix_time_s"] - (truth["time_s"] - truth["last_active_s"])
    assert not any(truth["balance_a"])
    # A command may be in flight, and this machine may be busy. The exact 500 ms is checked on
    # simulated time.
    assert stopped_s - killed_s < 1.5


def test_sigterm_turns_the_equalizer_off_and_exits_cleanly(running):
    plant, daemon = running
    daemon.terminate()
    assert daemon.wait(30) == 0
    assert "equalizers are off" in daemon.log
    assert "Traceback" not in daemon.log
    wait_for(lambda: not plant.flowing())


def test_a_daemon_started_before_its_plant_waits_for_it(served, start):
    plant = served("relay-matrix-20s")
    plant.process.terminate()
    assert plant.process.wait(30) == 0
    daemon = start("service", "run", plant.config)
    wait_for(lambda: "spi-link" in daemon.log and "can-link" in daemon.log)
    trace = plant.process.args[plant.process.args.index("--trace") + 1]
    ports = ["--spi-port", plant.spi_port, "--can-port", plant.can_port]
    start("sim", "serve", "relay-matrix-20s", *ports, "--trace", trace)
    wait_for(plant.flowing)
    assert "fault cleared" in daemon.log
