"""Which commands are obeyed through which broker."""

import json
import socket

import pytest

from service.core.commands import COMMANDS
from service.files.errors import InputError
from service.files.toml import validated
from service.telemetry.dispatcher import BURST
from service.telemetry.mqtt.access import obeyed
from service.telemetry.mqtt.credentials import PASSWORD_VARIABLE
from service.telemetry.mqtt.settings import MqttSettings
from tests.processes import wait_for
from tests.service.telemetry.brokers import Broker, Listener
from tests.service.telemetry.packs import ServedPack, SimulatedPack, discovery_of

ALL, PAUSE = tuple(COMMANDS), ("pause",)
REMOTE = {"host": "broker.test"}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, ALL),
        ({"host": "LocalHost"}, ALL),
        ({"host": "::1"}, ALL),
        ({"host": "192.0.2.1"}, PAUSE),
        ({"host": "localhost.test"}, PAUSE),
        (REMOTE | {"username": "u"}, PAUSE),
        (REMOTE | {"ca_file": "ca.pem"}, PAUSE),
        (REMOTE | {"username": "u", "password_file": "p"}, ALL),
        (REMOTE | {"cert_file": "c.pem"}, ALL),
        (REMOTE | {"commands": "all"}, ALL),
        (REMOTE | {"commands": ["resume"]}, ("resume",)),
        ({"commands": []}, ()),
    ],
)
def test_only_pause_is_obeyed_where_anyone_could_send_it(keys, expected):
    assert obeyed(validated(MqttSettings, keys, "test")) == expected


def test_a_password_in_the_environment_counts_only_with_a_user_name(monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "hunter2")
    assert obeyed(MqttSettings(**REMOTE)) == PAUSE
    assert obeyed(MqttSettings(**REMOTE, username="u")) == ALL


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (False, r"or \[\] for none"),
        ("pause", "a list such as"),
        (["paws"], "'paws' is no command; choose from pause, "),
        ([["pause"]], "is no command"),
    ],
)
def test_a_bad_list_of_commands_is_refused(given, words):
    with pytest.raises(InputError, match=f"commands: .*{words}"):
        validated(MqttSettings, {"commands": given}, "test")


def test_an_open_broker_on_another_host_can_only_pause(tmp_path, monkeypatch, logs):
    look_up = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda _, *a, **k: look_up("127.0.0.1", *a, **k))
    with (
        Broker("amqtt", tmp_path) as broker,
        Listener(broker.start().port, "cellbalance/#") as user,
        ServedPack(broker.port, **REMOTE) as pack,
    ):
        wait_for(lambda: user.raw("state"))
        values = {"set-soc": {"soc_pct": 50}, "set-target": {"gap_pct": 9}}
        values["set-strategy"] = {"strategy": "none"}
        for name in COMMANDS:
            keys = {"id": name, "command": name} | values.get(name, {})
            user.publish("cellbalance/a/command", json.dumps(keys))
            reply = user.reply(name)
            assert reply["ok"] if name == "pause" else "mqtt.commands" in reply["error"]
        assert pack.paused
        assert pack.controller.balancer.settings == pack.config.balancing
    assert [line["commands"] for line in logs if line["event"] == "MQTT connected"] == ["pause"]


def test_with_commands_off_not_even_a_flood_lets_a_pause_in():
    pack = SimulatedPack("demo-12s")
    for _ in range(2 * BURST):
        assert not pack.dispatcher.handle(b'{"command": "pause"}', "mqtt", obeyed=()).ok
    assert not pack.controller.balancer.paused


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, {"balancing", "strategy", "target", "balance_now", "clear_faults"}),
        (REMOTE, {"pause"}),
        ({"commands": ["pause", "resume", "set-target"]}, {"balancing", "target"}),
        ({"commands": ["resume", "clear-faults"]}, {"resume", "clear_faults"}),
        ({"commands": []}, set()),
    ],
)
def test_home_assistant_is_offered_only_what_is_obeyed(samples, keys, expected):
    entities = discovery_of(samples["small"][0].changed("test", mqtt=keys))["components"]
    assert {key for key, entity in entities.items() if "command_topic" in entity} == expected
    for key in expected & {"pause", "resume"}:
        assert json.loads(entities[key]["payload_press"]) == {"command": key}
