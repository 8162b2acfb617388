import asyncio
import contextlib
import socket

import aiohttp
from structlog.testing import capture_logs

from service.telemetry.web import server
from tests.service.telemetry.web.site import Site, accepts, listening


def daemon_outlet(site, **keys):
    config = site.rig.config.changed("test", web={"port": site.port} | keys)
    return server.serve_web(config.web, site.feed, site.dispatcher)


async def until(predicate):
    async with asyncio.timeout(60):
        while not predicate():
            await asyncio.sleep(0.01)


async def ended(reader):
    with contextlib.suppress(ConnectionResetError):
        await asyncio.wait_for(reader.read(), 60)
    return reader.at_eof() or reader.exception() is not None


async def test_a_taken_port_is_logged_once_and_taken_up_when_free(monkeypatch):
    monkeypatch.setattr(server, "RETRY_S", 0.01)
    site = Site()
    await site.run(0.1)
    with capture_logs() as logs:
        with socket.create_server(("127.0.0.1", site.port)):
            task = asyncio.create_task(daemon_outlet(site))
            await until(lambda: logs)
            await asyncio.sleep(0.1)
        await until(lambda: len(logs) > 1)
    assert await accepts(site.port)
    task.cancel()
    await asyncio.wait([task])
    assert [line["log_level"] for line in logs] == ["error", "info"]
    assert (logs[0]["port"], logs[0]["why"]) == (site.port, "Address already in use")
    assert logs[1]["url"] == f"{site.url}/"


async def test_an_unreadable_token_file_refuses_even_local_commands(tmp_path):
    site = Site()
    await site.run(0.1)
    outlet = daemon_outlet(site, token_file=str(tmp_path / "absent"))
    with capture_logs() as logs:
        async with listening(outlet, site.port), aiohttp.ClientSession(site.url) as client:
            assert (await client.get("/api/state")).status == 200
            assert (await client.post("/api/command", json={"command": "pause"})).status == 403
    assert "absent" in logs[0]["why"]


async def test_idle_connections_are_capped_and_lock_nobody_out(visit):
    site, client = await visit()
    idle = [await asyncio.open_connection("127.0.0.1", site.port) for _ in range(70)]
    assert (await client.get("/health")).status == 200
    assert all([await ended(reader) for reader, _ in idle[:7]])
    assert not any(reader.at_eof() for reader, _ in idle[7:])
    for _, writer in idle:
        writer.close()


async def test_stopping_waits_for_no_client():
    site = Site()
    await site.run(0.1)
    head = b"HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    requests = [
        b"",
        b"POST /api/command " + head + b"Content-Length: 99\r\n\r\n{",
        (b"GET /static/cells.js " + head + b"\r\n") * 2000,  # and never reads
    ]
    async with listening(daemon_outlet(site), site.port) as task:
        clients = [await asyncio.open_connection("127.0.0.1", site.port) for _ in requests]
        for (_, writer), request in zip(clients, requests, strict=True):
            writer.write(request)
        await clients[-1][0].readline()
        task.cancel()
        for _ in range(10):  # turns of the event loop, in which no timeout could pass
            await asyncio.sleep(0)
        assert task.cancelled()
    assert all([await ended(reader) for reader, _ in clients])
    assert not await accepts(site.port)
    for _, writer in clients:
        writer.close()
