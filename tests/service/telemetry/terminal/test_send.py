import json

import pytest
from click.testing import CliRunner

from service.cli import main
from sim.plant.scenario import load_scenario
from sim.server.config import served_config
from tests.processes import free_port, wait_for
from tests.service.telemetry.brokers import Broker, Listener
from tests.service.telemetry.packs import ServedPack


def run(*args):
    result = CliRunner().invoke(main, list(map(str, args)))
    return result.exit_code, result.output


def test_replies_and_silence_set_the_exit_status(tmp_path, logs):
    with Broker("amqtt", tmp_path) as broker:
        port, config = broker.start().port, tmp_path / "pack.toml"
        config.write_text(served_config(load_scenario("demo-12s"), free_port(), free_port(), port))
        with Listener(port, "cellbalance/#") as user, ServedPack(port, "demo-12s") as pack:
            wait_for(lambda: user.raw("state"))
            said = run("send", "set-target", "2.5", "--config", config)
            assert said == (0, "ok\nthe target is 2.5 %\n")
            assert pack.controller.balancer.settings.target_gap_pct == 2.5
            status, text = run("send", "set-soc", "1,2", "--config", config, "--json")
            assert status == 1
            assert "give a number, or 20" in json.loads(text)["error"]
        for name, expected in [("demo-12s", "it is offline"), ("other", "no such pack")]:
            status, text = run("send", "resume", "--pack", name, "--port", port, "--timeout", 0.3)
            assert status == 1
            assert expected in text


@pytest.mark.parametrize("command", [["send", "pause"], ["watch"]])
def test_an_absent_broker_exits_1(command):
    status, text = run(*command, "--pack", "a", "--port", free_port())
    assert status == 1
    assert "cannot reach the broker" in text


@pytest.mark.parametrize(
    ("args", "expected"),
    [
        (["pause"], "--pack NAME"),
        (["pause", "--pack", "+"], "cannot be a pack's name"),
        (["pause", "now", "--pack", "a"], "takes no value"),
        (["set-target", "--pack", "a"], "needs a value for gap_pct"),
        (["set-target", "nan", "--pack", "a"], "finite"),
        (["set-soc", "1;2", "--pack", "a"], "soc_pct: '1;2' is not a number"),
    ],
)
def test_bad_arguments_exit_2(args, expected):
    status, text = run("send", *args, "--port", free_port())
    assert status == 2
    assert expected in text
