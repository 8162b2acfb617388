import asyncio
import json
import re

import pytest
from prometheus_client.parser import text_string_to_metric_families
from structlog.testing import capture_logs

from service.core.commands import COMMANDS
from service.files.cells import load_cell
from service.telemetry.state import State
from sim.plant.faults import Injection
from tests.harm.foreign import FOLDER as FOREIGN
from tests.service.telemetry.packs import WORN

TOKEN = "0123456789abcdef"
PAUSE = {"command": "pause"}
AS_JSON = {"Content-Type": "application/json"}


async def answer(request):
    async with request as response:
        return response.status, await response.json()


async def samples(client):
    text = await (await client.get("/metrics")).text()
    return {
        (sample.name.removeprefix("cellbalance_"), *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


async def test_the_page_and_all_that_it_loads_come_from_the_daemon(visit):
    _, client = await visit()
    page = await client.get("/")
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert "unsafe" not in page.headers["Content-Security-Policy"]
    wanted = list(set(re.findall(r'(?:src|href)="([^"]+)"', await page.text())))
    for path in wanted:
        response = await client.get(f"/{path}")
        assert response.status == 200, path
        modules = re.findall(r'from "\./([^"]+)"', await response.text())
        wanted += {f"static/{name}" for name in modules} - set(wanted)
    assert "static/dom.js" in wanted


async def test_the_page_has_a_control_for_every_command(visit):
    _, client = await visit()
    page = await (await client.get("/")).text()
    assert set(re.findall(r'data-command="([^"]+)"', page)) == set(COMMANDS)


async def test_the_cell_is_served_as_a_file_once_it_has_been_learnt(visit, tmp_path):
    site, client = await visit(scenario=str(FOREIGN / "just-nmc-12s.toml"))
    assert (await client.get("/api/cell")).status == 404
    await site.run(300)
    (tmp_path / "mine.json").write_bytes(await (await client.get("/api/cell")).read())
    assert load_cell(tmp_path / "mine.json").capacity_ah == pytest.approx(50, rel=0.2)


async def test_other_paths_and_methods_are_refused(visit):
    site, client = await visit()
    assert (await client.get("/routes.py")).status == 404
    assert (await client.get("/api/command", params=PAUSE)).status == 405
    assert (await client.head("/health")).status == 200
    preflight = await client.options("/api/command", headers={"Origin": "http://example.org"})
    assert preflight.status == 405
    assert "Access-Control-Allow-Origin" not in preflight.headers
    assert not site.controller.balancer.paused


async def test_state_and_history_show_the_pack(visit):
    _, client = await visit(2.5)
    state = State.model_validate_json(await (await client.get("/api/state")).read())
    assert state.soc_pct == pytest.approx([61, 52, 66, 49, 58, 70, 55, 63, 47, 60, 67, 54], abs=4)
    _, history = await answer(client.get("/api/history"))
    assert [int(time_s) for time_s, _, _ in history["points"]] == [0, 1, 2]
    assert history["points"][-1][1] == pytest.approx(70 - 47, abs=4)


async def test_many_clients_share_one_serialisation(visit, monkeypatch):
    site, client = await visit()
    state, asked = site.feed.state(), []
    monkeypatch.setattr(site.feed, "state", lambda: asked.append(1) or state)
    answers = await asyncio.gather(*(answer(client.get("/api/state")) for _ in range(20)))
    assert {status for status, _ in answers} == {200}
    assert len(asked) == 1


async def test_health_follows_the_loop_and_not_the_pack(visit):
    site, client = await visit(0)
    starting = {"status": "starting", "mode": None, "faults": []}
    assert await answer(client.get("/health")) == (503, starting)
    assert (await client.get("/api/state")).status == 503

    site.rig.plant.inject(Injection(kind="overvoltage", time_s=0))
    await site.run(3)
    status, health = await answer(client.get("/health"))
    assert (status, health["status"], health["mode"]) == (200, "ok", "fault")
    assert "overvoltage" in health["faults"]
    assert (await samples(client))["fault", "demo-12s", "overvoltage"] == 1

    await site.stall(5.5)
    status, health = await answer(client.get("/health"))
    assert (status, health["status"]) == (503, "stalled")
    assert (await client.get("/api/state")).headers["Age"] == "5"
    assert await samples(client) == {("up", "demo-12s"): 0}

    await site.run(0.2)
    assert (await client.get("/health")).status == 200


async def test_metrics_carry_the_readings_and_omit_the_unknown(visit):
    site, client = await visit(2)
    found = await samples(client)
    assert found["up", "demo-12s"] == 1
    assert found["target_gap_percent", "demo-12s"] == 1
    assert found["cell_soc_percent", "6", "demo-12s"] == pytest.approx(70, abs=4)
    assert 0.01 < found["cell_resistance_ohms", "12", "demo-12s"] < 0.1
    assert sum(value for key, value in found.items() if key[0] == "mode") == 1
    assert ("cell_voltage_volts", "12", "demo-12s") in found

    site.rig.plant.inject(Injection(kind="spi-cut", time_s=site.clock.now()))
    await site.run(3)
    assert ("cell_voltage_volts", "12", "demo-12s") not in await samples(client)


async def test_metrics_name_each_cell_with_a_warning_and_give_the_capacity(visit):
    site, client = await visit()
    site.controller.faults.update(WORN, site.clock.now())
    await site.run(1)
    found, state = await samples(client), site.feed.state()
    assert {key[1:] for key in found if key[0] == "fault_info"} == {
        (str(cell), code, "demo-12s", "warning") for code, _, cell, _ in WORN
    }
    assert found["fault", "cell-weak", "demo-12s"] == 1
    assert found["usable_amperehours", "demo-12s"] == state.usable_ah
    assert found["needs_full_charge", "demo-12s"] == 0
    assert found["cell_health_sigma_percent", "9", "demo-12s"] == state.health_sigma_pct[8]
    assert (await answer(client.get("/health")))[1]["faults"] == ["cell-weak", "cell-resistance"]


async def test_a_command_is_carried_out_and_answered(visit):
    site, client = await visit()
    reply = await answer(client.post("/api/command", json=PAUSE | {"id": 7}))
    assert reply == (200, {"id": 7, "ok": True, "error": None})
    assert site.controller.balancer.paused
    status, reply = await answer(client.post("/api/command", json={"command": "balance-now"}))
    assert (status, reply["ok"]) == (422, False)
    assert "resume" in reply["error"]
    assert (await client.post("/api/command", data=b"\xff{", headers=AS_JSON)).status == 422


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({"Origin": "http://example.org"}, 403),
        ({"Host": "example.org", "Origin": "http://example.org"}, 421),
        ({"Content-Type": "text/plain"}, 415),
        ({"X-Forwarded-For": "192.0.2.7"}, 403),
    ],
)
async def test_a_refused_command_changes_nothing_and_is_logged_once(visit, headers, expected):
    site, client = await visit()
    with capture_logs() as logs:
        for _ in range(3):
            status, reply = await answer(client.post("/api/command", json=PAUSE, headers=headers))
            assert (status, reply["ok"]) == (expected, False)
    assert [line["event"] for line in logs] == ["request refused"]
    assert not site.controller.balancer.paused


async def test_a_foreign_host_name_cannot_read_either(visit):
    _, client = await visit()
    for path in ("/", "/api/state", "/api/history", "/metrics", "/health"):
        assert (await client.get(path, headers={"Host": "example.org"})).status == 421


async def test_the_token_opens_control_and_stays_out_of_the_log(visit, caplog):
    site, client = await visit(token=TOKEN.encode())

    async def pause(token):
        headers = {"Authorization": f"Bearer {token}"}
        return (await client.post("/api/command", json=PAUSE, headers=headers)).status

    with capture_logs() as logs:
        assert await pause(TOKEN + "x") == 401
        assert await pause(TOKEN + "x" * 9000) == 400
        assert not site.controller.balancer.paused
        assert await pause(TOKEN) == 200
    assert site.controller.balancer.paused
    assert [line["event"] for line in logs] == ["request refused", "command done"]
    assert TOKEN not in repr(logs) + caplog.text


@pytest.mark.parametrize("chunked", [None, True])
async def test_an_oversized_command_is_refused_and_logged(visit, chunked):
    site, client = await visit()
    body = json.dumps(PAUSE).encode().ljust(16_385)
    with capture_logs() as logs:
        response = await client.post("/api/command", data=body, headers=AS_JSON, chunked=chunked)
    assert response.status == 413
    assert "16384 bytes" in logs[0]["why"]
    assert not site.controller.balancer.paused
    assert (await client.post("/api/command", data=body[:-1], headers=AS_JSON)).status == 200
