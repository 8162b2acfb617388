"""The sd_notify datagrams, as a stand-in for systemd receives them."""

import contextlib
import os
import socket

import pytest

from service.daemon.systemd import Supervisor
from sim.plant.faults import Injection
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig


@pytest.fixture(params=["path", "abstract"])
def manager(request, tmp_path_factory, monkeypatch):
    on_disk = request.param == "path"
    name = str(tmp_path_factory.mktemp("sd") / "n") if on_disk else f"@cellbalance-{os.getpid()}"
    monkeypatch.setenv("NOTIFY_SOCKET", name)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name if on_disk else "\0" + name[1:])
        listener.setblocking(False)
        yield listener


def heard(manager):
    messages = []
    with contextlib.suppress(BlockingIOError):
        while True:
            messages.append(
                dict(line.split("=") for line in manager.recv(999).decode().split("\n"))
            )
    return messages


def supervised(*faults):
    rig = Rig(load_scenario("relay-matrix-20s").varied(faults=faults))
    rig.loop.listeners.append(Supervisor().hear)
    return rig


def test_only_a_finished_cycle_says_ready_and_feeds_the_watchdog(manager):
    rig = supervised()
    assert heard(manager) == []
    rig.run(2.0)
    messages = heard(manager)
    assert len(messages) == 4  # of ten cycles, those at 0, 0.6, 1.2 and 1.8 s
    assert all(message["READY"] == message["WATCHDOG"] == "1" for message in messages)


def test_a_fault_shows_in_the_status_and_is_no_reason_to_restart(manager):
    supervised(Injection(kind="overvoltage", time_s=0)).run(2.0)
    assert heard(manager)[-1] == {"READY": "1", "WATCHDOG": "1", "STATUS": "fault, overvoltage"}


def test_a_manager_that_does_not_read_never_blocks_the_daemon(manager):
    supervisor = Supervisor()
    for _ in range(2000):
        supervisor.stopping()
    messages = heard(manager)
    assert 0 < len(messages) < 2000
    assert messages[0] == {"STOPPING": "1"}


def test_control_goes_on_when_the_manager_has_gone(manager):
    rig = supervised()
    manager.close()
    rig.run(1.0)
    assert rig.snapshot.time_s > 0.8
