"""The HTTP routes."""

import asyncio

from aiohttp import web

from service.config import Config
from service.telemetry.desk import Desk
from service.telemetry.feed import Feed


async def serve_web(config: Config, feed: Feed, desk: Desk) -> None:
    """Until cancelled."""
    assert config.web

    async def health(request: web.Request) -> web.Response:
        return web.Response(status=200 if feed.snapshot else 503)

    app = web.Application()
    app.router.add_get("/health", health)
    runner = web.AppRunner(app)
    await runner.setup()
    try:
        await web.TCPSite(runner, config.web.host, config.web.port).start()
        await asyncio.Future()
    finally:
        await runner.cleanup()
