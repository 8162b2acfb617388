"""`send` over HTTP."""

import asyncio
import json

import pytest
import tomli_w
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from click.testing import CliRunner

from service.cli import main
from service.files.toml import read_toml
from service.telemetry.web.settings import TOKEN_VARIABLE
from tests.processes import ROOT, free_port
from tests.service.telemetry.web.site import Site

EXAMPLES = sorted((ROOT / "deploy/examples").glob("*.toml"))
PASSIVE = ROOT / "deploy/examples/passive.toml"
TOKEN = "0123456789abcdef"


async def send(*args, token=None):
    args = ["send", *map(str, args)]
    result = await asyncio.to_thread(CliRunner().invoke, main, args, env={TOKEN_VARIABLE: token})
    return result.exit_code, result.stdout if result.exit_code < 2 else result.stderr


def config_for(site, folder, example=PASSIVE, **tables):
    """The example, with the site's name and port. No broker listens on the port for MQTT."""
    keys = read_toml(example)
    keys["pack"]["name"], keys["web"]["port"] = "demo-12s", site.port
    if "mqtt" in keys:
        keys["mqtt"]["port"] = free_port()
    for name, table in tables.items():
        keys[name] = keys.get(name, {}) | table
    (folder / "config.toml").write_text(tomli_w.dumps(keys))
    return folder / "config.toml"


@pytest.fixture
async def site(request, logs):
    site = Site(**getattr(request, "param", {}))
    await site.run(0.5)
    async with site.serving():
        yield site


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
async def test_the_manuals_command_works_with_each_example(site, tmp_path, example):
    heard = []
    site.dispatcher.listeners.append(heard.append)
    config = config_for(site, tmp_path, example)
    assert await send("clear-faults", "--config", config) == (0, "ok\n")
    assert [command.command for command in heard] == ["clear-faults"]


async def test_what_mqtt_would_refuse_is_not_sent_there(site, tmp_path, monkeypatch):
    monkeypatch.setattr("service.cli.send.ask", None)
    config = config_for(site, tmp_path, mqtt={"host": "broker.test"}, web={"host": "0.0.0.0"})
    assert await send("set-target", 3, "--config", config) == (0, "ok\n")
    assert site.controller.balancer.settings.target_gap_pct == 3


async def test_a_flag_for_a_broker_keeps_to_mqtt(site, tmp_path):
    config = config_for(site, tmp_path, mqtt={})
    status, text = await send("pause", "--config", config, "--port", free_port())
    assert (status, "cannot reach the broker" in text) == (1, True)
    assert not site.controller.balancer.paused


async def test_another_packs_daemon_on_the_same_port_gets_nothing(site, tmp_path):
    status, text = await send("pause", "--config", config_for(site, tmp_path, pack={"name": "b"}))
    assert (status, "serves the pack 'demo-12s', not 'b'" in text) == (1, True)
    assert not site.controller.balancer.paused


async def test_a_refusal_is_passed_on(site):
    status, text = await send("set-soc", "1,2", "--url", f"{site.url}/", "--json")
    assert status == 1
    assert "give a number, or 12" in json.loads(text)["error"]


@pytest.mark.parametrize("site", [{"token": TOKEN.encode()}], indirect=True)
async def test_the_token_comes_from_the_flag_the_config_or_the_environment(site, tmp_path):
    (file := tmp_path / "token").write_text(f"{TOKEN}\n")
    for token in None, TOKEN[::-1]:
        status, text = await send("pause", "--url", site.url, token=token)
        assert (status, "--token-file" in text) == (1, True)
    assert not site.controller.balancer.paused
    config = config_for(site, tmp_path, web={"token_file": "token"})
    assert await send("pause", "--config", config) == (0, "ok\n")
    assert await send("pause", "--url", site.url, "--token-file", file) == (0, "ok\n")
    assert await send("pause", "--url", site.url, token=TOKEN) == (0, "ok\n")


async def test_an_absent_silent_or_foreign_server_exits_1():
    async def answer(request):
        await asyncio.sleep(1 if request.path.startswith("/slow") else 0)
        return web.Response(text="<p>A router</p>")

    async with RawTestServer(answer, host="127.0.0.1") as server:
        for url, words in [
            (f"http://127.0.0.1:{free_port()}", "cannot reach the daemon"),
            (server.make_url("/other"), "does not answer as cellbalance does"),
            (server.make_url("/slow"), "no reply from"),
        ]:
            status, text = await send("pause", "--url", url, "--timeout", 0.8)
            assert (status, words in text) == (1, True), text


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["--url", "127.0.0.1:8080"], "such as http://"),
        (["--url", "http://me:hunter2@127.0.0.1"], "such as http://"),
        (["--url", "http://127.0.0.1:99999"], "such as http://"),
        (["--url", "http://127.0.0.1:1", "--host", "localhost"], "--host is for a broker"),
        (["--url", "http://127.0.0.1:1", "--token-file", "absent"], "--token-file: absent"),
    ],
)
async def test_bad_arguments_exit_2(args, words):
    status, text = await send("pause", *args)
    assert (status, words in text, "hunter2" in text) == (2, True, False)


async def test_a_config_with_no_way_in_says_so(tmp_path):
    keys = read_toml(PASSIVE)
    del keys["web"]
    (config := tmp_path / "config.toml").write_text(tomli_w.dumps(keys))
    status, text = await send("pause", "--config", config)
    assert (status, "add [web]" in text) == (2, True)
