"""The daemon's client and commands against a real broker, in real time."""

import asyncio
import contextlib
import json
import re
import textwrap
from http.client import HTTPConnection

import pytest
import tomli_w
from click.testing import CliRunner

from drivers.clock import RealClock
from service.cli import main
from service.daemon.assembly import build_feed
from service.daemon.bms import listener
from service.daemon.check import feed
from service.telemetry.mqtt.settings import MqttSettings
from service.telemetry.tasks import first_of
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.server.bms.bridges import FORMATS, Bridge
from sim.server.bms.publisher import Publisher
from sim.server.bms.readings import of_plant
from tests.feeds.examples import CELL_V, EXAMPLES
from tests.feeds.watcher import AGED, config_for
from tests.processes import ROOT, free_port, wait_for
from tests.service.telemetry.brokers import Broker, Listener

each_kind = pytest.mark.parametrize("kind", EXAMPLES)


@pytest.fixture
def broker(tmp_path):
    with Broker("mosquitto", tmp_path) as broker:
        yield broker.start()


async def until(predicate):
    async with asyncio.timeout(60):
        while not predicate():
            await asyncio.sleep(0.02)


def following(broker, config, script):
    source = build_feed(config, RealClock())
    mqtt = MqttSettings(port=broker.port)
    asyncio.run(first_of(listener.follow_feed(mqtt, source), script(source, mqtt)))
    return source


@each_kind
def test_a_bridges_own_messages_arrive_and_nothing_is_sent_back(broker, kind):
    with Listener(broker.port, "#") as bridge:
        topic, payload = next(
            pair for pair in EXAMPLES[kind] if "3.287" in pair[1] or "3287" in pair[1]
        )
        bridge.publish(topic, payload, retain=True)

        async def script(source, _):
            await until(lambda: source.retained)
            assert source.lacking() == "any cell or the current"
            for pair in [*EXAMPLES[kind], (topic, "9" * 2_000_000)]:
                bridge.publish(*pair)
            await until(lambda: source.dropped)

        source = following(broker, config_for(kind, 4), script)
        now_s = source.sets.heard_s
        assert source.sets.cell_v(now_s) == pytest.approx(CELL_V)
        assert (source.sets.current_a(now_s), source.dropped) == (-12.3, 1)
        ours = {m.topic for m in bridge.messages} - {topic for topic, _ in EXAMPLES[kind]}
        assert ours == ({"R/c0ffee123456/keepalive"} if kind == "venus" else set())


@each_kind
def test_a_simulated_bridge_arrives(broker, kind, monkeypatch):
    monkeypatch.setattr(listener, "ASK_AGAIN_S", 0.1)
    monkeypatch.setattr(listener, "KEEPALIVE_S", 0.2)
    plant = Plant(load_scenario(AGED), 0)

    async def heard(source):
        await until(lambda: not source.lacking())
        cell_v = source.sets.cell_v(source.sets.heard_s)
        assert cell_v == pytest.approx(plant.pack.sensed_v(plant.time_s), abs=0.1)
        assert source.dropped == 0

    async def script(source, mqtt):
        await until(lambda: subscribed)
        readings = of_plant(plant, RealClock(), 0.05)
        await first_of(Publisher(mqtt, Bridge(kind)).run(readings), heard(source))

    subscribed = []
    monkeypatch.setattr(listener.BmsSource, "link", lambda _, why: subscribed.append(why))
    following(broker, config_for(kind, 16), script)


def test_venus_is_asked_for_everything_only_while_a_value_is_in_doubt(broker, monkeypatch):
    monkeypatch.setattr(listener, "ASK_AGAIN_S", 0.05)
    monkeypatch.setattr(listener, "KEEPALIVE_S", 0.2)
    with Listener(broker.port, "R/#") as venus:

        async def script(source, _):
            await until(lambda: venus.raw("keepalive"))
            for pair in EXAMPLES["venus"]:
                venus.publish(*pair)
            await until(lambda: any(venus.raw("keepalive")) and not venus.raw("keepalive")[-1])

        following(broker, config_for("venus", 4), script)
        [said] = set(venus.raw("keepalive")) - {""}
    assert json.loads(said) == {"keepalive-options": ["suppress-republish"]}


def checked(folder, port, **bms):
    tables = config_for("esphome", 4, **bms).model_dump(include={"pack", "bms"}, exclude_none=True)
    (path := folder / "watch.toml").write_text(tomli_w.dumps(tables | {"mqtt": {"port": port}}))
    result = CliRunner().invoke(main, ["check", str(path)])
    return result.exit_code, result.output


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "said"),
    [
        ("esphome", "retained values came, which may be old"),
        ("opendtu", "saw 'solar/battery/Cell1MilliVolt'"),
        ("bsc", "try kind = \"bsc\" and topic = 'bsc'"),
    ],
)
def test_check_says_what_it_saw_instead(broker, tmp_path, monkeypatch, kind, said):
    monkeypatch.setattr(feed, "listening_s", lambda _: 4.0)
    with Listener(broker.port, "nothing") as bridge:
        for pair in EXAMPLES[kind]:
            bridge.publish(*pair, retain=True)
    status, output = checked(tmp_path, broker.port)
    assert status == 1 and said in output, output


def test_check_names_a_broker_that_is_not_there(tmp_path):
    status, output = checked(tmp_path, free_port())
    assert status == 1 and "cannot reach the broker" in output


def web_state(port):
    with (
        contextlib.suppress(OSError),
        contextlib.closing(HTTPConnection("127.0.0.1", port, 30)) as web,
    ):
        web.request("GET", "/api/state")
        if (response := web.getresponse()).status == 200:
            return json.load(response)
    return {"cell_v": [], "soc_pct": [None], "faults": []}


@pytest.mark.slow
def test_the_guide_then_a_dead_bridge_a_lost_broker_a_replay_and_a_restart(broker, tmp_path, start):
    guide, port = (ROOT / "docs/watch-a-bms.md").read_text(), free_port()
    text = textwrap.dedent(re.search(r"```toml\n(.*?)```", guide, re.S)[1])
    text = text.replace("[web]", f"[web]\nport = {port}\n[recorder]\nfolder = 'recordings'")
    (config := tmp_path / "watch.toml").write_text(
        text.replace("[mqtt]", f"[mqtt]\nport = {broker.port}")
    )

    def bridge():
        ports = ["--spi-port", free_port(), "--can-port", free_port(), "--mqtt-port", broker.port]
        return start("sim", "serve", "aged-lfp-16s", "--bms", "esphome", *ports)

    def shows(volts, stale):
        state = web_state(port)
        details = [f["detail"] for f in state["faults"] if f["code"] == "feed-stale"]
        read = [cell_v is not None for cell_v in state["cell_v"]]
        return read == [volts] * 16 and (stale in "".join(details) if stale else not details)

    served = bridge()
    wait_for(lambda: "publishing" in served.log)
    found = CliRunner().invoke(main, ["check", str(config)])
    assert found.exit_code == 0 and "16 cells read 3." in found.output, found.output
    daemon = start("service", "run", config)
    wait_for(lambda: shows(True, "") and None not in web_state(port)["soc_pct"])

    broker.kill()
    wait_for(lambda: web_state(port)["cell_v"] == [None] * 16)
    broker.start()
    wait_for(lambda: shows(True, ""))
    served.kill()
    wait_for(lambda: shows(False, "the bridge is offline"))

    def sent(*words):
        return CliRunner().invoke(main, ["send", "--config", str(config), *words])

    assert "only watches" in sent("set-strategy", "optimal").output
    assert sent("save-recording").exit_code == 0
    wait_for(lambda: list(tmp_path.glob("recordings/*.cbrec")))
    daemon.terminate()
    assert daemon.wait(60) == 0 and "Traceback" not in daemon.log
    for recording in tmp_path.glob("recordings/*.cbrec"):
        replayed = CliRunner().invoke(main, ["replay", str(recording)])
        assert replayed.exit_code == 0 and "not run again" not in replayed.output, replayed.output

    start("service", "run", config)
    wait_for(lambda: None not in web_state(port)["soc_pct"])
    assert web_state(port)["cell_v"] == [None] * 16  # though the broker has retained them all


@pytest.mark.slow
def test_serve_plays_a_log_and_exits(broker, start):
    with Listener(broker.port, f"{FORMATS['batmon'].root}/#") as heard:
        log = ["--log", ROOT / "tests/inputs/packs/control.csv", "--speed", 1000]
        played = start("sim", "serve", *log, "--bms", "batmon", "--mqtt-port", broker.port)
        assert played.wait(120) == 0
        wait_for(lambda: len(set(heard.raw("cell_voltages/1"))) > 3 and heard.raw("soc/current"))
