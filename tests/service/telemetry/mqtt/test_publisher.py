"""`serve_mqtt` against both brokers."""

import json
import signal
import socket
import subprocess
import threading
import time
import tracemalloc
from dataclasses import replace

import pytest
import structlog

from service.core.balancing.balancer import Mode
from service.telemetry.feed import BACKLOG
from service.telemetry.mqtt import broker as connection
from service.telemetry.mqtt import publisher as mqtt
from tests.processes import free_port, need, wait_for
from tests.service.telemetry.brokers import Broker, Listener
from tests.service.telemetry.packs import ServedPack
from tests.service.telemetry.test_schemas import published

COMMAND = "cellbalance/a/command"
OUTPUTS = [f"cellbalance/+/{leaf}" for leaf in ("availability", "state", "event", "reply")]


@pytest.fixture(params=["amqtt", pytest.param("mosquitto", marks=pytest.mark.slow)])
def broker(request, tmp_path):
    with Broker(request.param, tmp_path) as broker:
        yield broker.start()


@pytest.fixture
def mosquitto(tmp_path):
    with Broker("mosquitto", tmp_path) as broker:
        yield broker.start()


def listen(broker):
    return Listener(broker.port, *OUTPUTS, "homeassistant/device/#")


def command(name, id, **keys):
    return json.dumps({"id": id, "command": name} | keys)


def test_a_session_from_start_to_clean_stop(broker, logs):
    with listen(broker) as user:
        user.publish(COMMAND, command("set-target", "early", gap_pct=9))
        user.publish(COMMAND, command("pause", "kept"), retain=True)
        with ServedPack(broker.port) as pack:
            assert "retained" in user.reply("kept")["error"]
            assert not pack.paused
            user.publish(COMMAND, command("pause", "big", padding="x" * 17_000))
            assert "too large" in user.reply("big")["error"]
            user.publish(COMMAND, command("pause", 1))
            assert user.reply(1)["ok"]
            wait_for(lambda: user.newest("event").get("mode") == "paused")
            wait_for(lambda: user.newest("state")["paused"] and user.raw("config"))
            assert user.newest("state")["target_gap_pct"] == 1
        wait_for(lambda: user.raw("availability") == ["online", "offline"])
    for leaf in ("state", "event", "reply"):
        for payload in user.heard(leaf)[-10:]:
            published(leaf).validate(payload)
    published("discovery").validate(user.newest("config"))
    for payload in user.raw("availability"):
        published("availability").validate(payload)
    assert [line["event"] for line in logs].count("command refused") == 2
    with listen(broker) as latecomer:
        assert wait_for(lambda: latecomer.raw("availability")) == ["offline"]


def test_a_resume_retained_while_connected_does_not_resume(mosquitto):
    with listen(mosquitto) as user, ServedPack(mosquitto.port) as pack:
        wait_for(lambda: user.raw("state"))
        user.publish(COMMAND, command("pause", 1))
        user.publish(COMMAND, command("resume", 2), retain=True)
        user.publish(COMMAND, "", retain=True)
        user.publish(COMMAND, command("clear-faults", 3))
        user.reply(3)
        assert [reply["ok"] for reply in user.heard("reply")] == [True, False, True]
        assert pack.paused


@pytest.mark.slow
def test_two_packs_share_a_broker_and_describe_themselves_to_a_new_home_assistant(broker):
    port = broker.port
    with listen(broker) as user, ServedPack(port) as a, ServedPack(port, "b") as b:
        wait_for(lambda: len(user.raw("config")) == 2)
        user.publish("homeassistant/status", "online")
        wait_for(lambda: len(user.raw("config")) == 4)
        user.publish(COMMAND, command("pause", 1))
        user.reply(1)
        assert (a.paused, b.paused) == (True, False)
        assert user.raw("availability") == ["online", "online"]


def test_another_discovery_prefix_still_hears_home_assistants_birth(mosquitto):
    port = mosquitto.port
    with Listener(port, "ha/device/#") as user, ServedPack(port, discovery_prefix="ha"):
        for sent, birth in enumerate(("homeassistant/status", "ha/status"), 1):
            wait_for(lambda sent=sent: len(user.raw("config")) == sent)
            user.publish(birth, "online")
        assert wait_for(lambda: len(user.raw("config")) == 3)


def test_a_flood_leaves_control_running_the_log_short_and_pause_working(broker, logs):
    with listen(broker) as user, ServedPack(broker.port) as pack:
        wait_for(lambda: user.raw("state"))
        # mosquitto itself drops what goes beyond 1000 waiting.
        user.flood(COMMAND, command("resume", 0), 900)
        user.publish(COMMAND, command("pause", 1))
        assert user.reply(1)["ok"]
        assert pack.paused
        assert pack.keeps_cycling()
    assert len(logs) < 60


def test_a_huge_payload_never_arrives_over_mqtt_5(mosquitto, tmp_path):
    broker = mosquitto
    path = tmp_path / "huge.json"
    size_bytes = path.write_text(command("pause", 1, padding="x" * 20_000_000))
    address = ["-h", "127.0.0.1", "-p", str(broker.port)]
    with listen(broker) as user, ServedPack(broker.port):
        wait_for(lambda: user.raw("state"))
        user.publish(COMMAND, command("pause", 0))  # or the planner's memory would count
        user.reply(0)
        tracemalloc.start()
        try:
            subprocess.run(
                [need("mosquitto_pub"), *address, "-t", COMMAND, "-q", "1", "-f", path], check=True
            )
            user.publish(COMMAND, command("pause", 2))
            user.reply(2)
            _, peak_bytes = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert peak_bytes < size_bytes / 4
    assert [reply["id"] for reply in user.heard("reply")] == [0, 2]


def test_a_huge_payload_is_refused_over_mqtt_3(tmp_path):
    with Broker("amqtt", tmp_path) as broker, listen(broker.start()) as user:
        with ServedPack(broker.port) as pack:
            wait_for(lambda: user.raw("state"))
            user.publish(COMMAND, command("pause", 1, padding="x" * 1_000_000))
            assert "too large" in user.reply(1)["error"]
        assert not pack.paused


def test_a_client_gets_only_the_retained_messages_of_its_own_topics(broker):
    with Listener(broker.port, "a", "b") as first:
        for topic, payload in ("a", "other"), ("b", "own"), ("c", "gone"), ("c", ""):
            first.publish(topic, payload, retain=True)
        with Listener(broker.port, "b", "c") as second:
            first.publish("c", "live")
            wait_for(lambda: any(message.payload == b"live" for message in second.messages))
    assert [(m.payload, m.retain) for m in second.messages] == [(b"own", True), (b"live", False)]


def test_a_stalled_broker_holds_up_nothing_and_fills_nothing(broker, monkeypatch):
    detail_bytes, events = 80_000, 3 * BACKLOG  # 60 MB, far more than the sockets take

    def change_mode_often(feed):
        now = feed.snapshot
        for number in range(events):
            mode = (Mode.PAUSED, Mode.WAITING)[number % 2]
            intent = replace(now.intent, mode=mode, reason=str(number).ljust(detail_bytes))
            feed.hear(replace(now, intent=intent))

    monkeypatch.setattr(
        "service.telemetry.feed.log", structlog.wrap_logger(structlog.ReturnLogger())
    )
    with listen(broker) as user, ServedPack(broker.port) as pack:
        wait_for(lambda: user.raw("state"))
        user.publish(COMMAND, command("pause", 0))  # or the planner's memory would count
        user.reply(0)
        broker.process.send_signal(signal.SIGSTOP)
        tracemalloc.start()
        try:
            pack.loop.call_soon_threadsafe(change_mode_often, pack.feed)
            assert pack.keeps_cycling()
            held_bytes, _ = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert 0.9 < held_bytes / (BACKLOG * detail_bytes) < 1.2
    # It has stopped with the broker still frozen. Its last word or its will then arrives.
    broker.process.send_signal(signal.SIGCONT)
    with Listener(broker.port, OUTPUTS[0]) as user:
        wait_for(lambda: user.raw("availability")[-1:] == ["offline"])


@pytest.mark.slow
def test_a_command_that_waited_out_a_freeze_is_dropped(broker, monkeypatch, logs):
    monkeypatch.setattr(mqtt, "KEEPALIVE_S", 0.5)
    with listen(broker) as user, ServedPack(broker.port) as pack:
        wait_for(lambda: user.raw("state"))
        frozen, thaw = threading.Event(), threading.Event()
        pack.loop.call_soon_threadsafe(lambda: (frozen.set(), thaw.wait(60)))
        frozen.wait(60)
        user.publish(COMMAND, command("pause", 1))
        time.sleep(0.6)
        thaw.set()
        wait_for(lambda: user.raw("availability").count("online") >= 2)
        assert not pack.paused
        assert "frozen" in str(logs)


def test_a_name_lookup_that_hangs_holds_up_neither_control_nor_stopping(monkeypatch):
    asked, answer = threading.Event(), threading.Event()

    def hang(*args, **kwargs):
        asked.set()
        answer.wait()
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    try:
        with ServedPack(free_port()) as pack:
            assert asked.wait(60)
            assert pack.keeps_cycling()
    finally:
        answer.set()


def test_a_mute_server_gets_one_log_line_and_is_left_no_open_socket(monkeypatch, logs):
    monkeypatch.setattr(connection, "GREETING_S", 0.02)
    monkeypatch.setattr(connection, "HASTE_S", 0.02)
    monkeypatch.setattr(mqtt, "FIRST_RETRY_S", 0.01)
    with socket.create_server(("127.0.0.1", 0)) as server, ServedPack(server.getsockname()[1]):
        server.settimeout(60)
        for _ in range(10):
            with server.accept()[0] as peer:
                peer.settimeout(60)
                while peer.recv(1000):
                    pass
    [why] = [line["why"] for line in logs if "MQTT" in line["event"]]
    assert "no answer" in why
