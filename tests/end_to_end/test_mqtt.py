"""Daemon, plant and broker as separate processes."""

import json
import signal

import pytest

from tests.processes import wait_for
from tests.service.telemetry.brokers import KINDS, Broker, Listener

PACK = "relay-matrix-20s"
TOPICS = ("cellbalance/#", "homeassistant/#")


def goes_on_balancing(plant):
    since_s = plant.truth()["time_s"]
    return wait_for(lambda: (plant.truth()["last_active_s"] or 0) > since_s + 0.6)  # over a lease


def obeys_every_command(user):
    commands = {
        "pause": {},
        "set-strategy": {"strategy": "optimal"},
        "set-target": {"gap_pct": 1.5},
        "set-soc": {"soc_pct": user.newest("state")["soc_pct"]},
        "clear-faults": {},
        "resume": {},
        "balance-now": {},
    }
    for name, keys in commands.items():
        user.publish(
            f"cellbalance/{PACK}/command", json.dumps({"command": name, "id": name} | keys)
        )
    return [user.reply(name)["error"] for name in commands] == [None] * len(commands)


@pytest.mark.parametrize("kind", ["amqtt", pytest.param("mosquitto", marks=pytest.mark.slow)])
def test_with_the_broker_absent_killed_and_restarted(served, start, tmp_path, kind):
    plant = served(PACK)
    daemon = start("service", "run", plant.config)
    with Broker(kind, tmp_path, plant.mqtt_port) as broker:
        for _ in range(2):
            broker.kill()
            assert goes_on_balancing(plant)
            with Listener(broker.start().port, *TOPICS) as user:
                wait_for(lambda: "online" in user.raw("availability"))
                wait_for(lambda: user.newest("state").get("mode") == "balancing")
                assert obeys_every_command(user)
        with Listener(broker.port, *TOPICS) as user:
            daemon.kill()
            wait_for(lambda: "offline" in user.raw("availability"))
    assert "Traceback" not in daemon.log
    assert daemon.log.count("cannot reach the broker") <= 2


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_frozen_broker_is_given_up_and_found_again(served, start, tmp_path, kind):
    plant = served(PACK)
    with Broker(kind, tmp_path, plant.mqtt_port) as broker:
        broker.start()
        daemon = start("service", "run", plant.config)
        watch = start("service", "watch", "--port", broker.port)
        wait_for(lambda: f"{PACK}: balancing" in watch.log)
        broker.process.send_signal(signal.SIGSTOP)
        wait_for(lambda: "lost the broker" in daemon.log and "last heard" in watch.log)
        assert goes_on_balancing(plant)
        seen = len(watch.log)
        broker.process.send_signal(signal.SIGCONT)
        wait_for(lambda: f"{PACK}: balancing" in watch.log[seen:])

        assert start("service", "send", "pause", "--config", plant.config).wait(60) == 0
        wait_for(lambda: not plant.flowing() and f"{PACK}: paused" in watch.log)
        seen = len(watch.log)
        daemon.terminate()
        assert daemon.wait(60) == 0
        wait_for(lambda: f"{PACK}: offline" in watch.log[seen:])
        watch.terminate()
        assert watch.wait(60) == 0
    assert "Traceback" not in daemon.log + watch.log
