"""The listening socket and its connections, which share the control loop's event loop."""

import asyncio
import logging
import os
from typing import Any

import structlog
from aiohttp import web

from drivers.clock import RealClock
from service.files.errors import InputError
from service.records.history.diary import Diary
from service.telemetry.dispatcher import Dispatcher
from service.telemetry.feed import Feed
from service.telemetry.web.guard import Guard
from service.telemetry.web.routes import Routes
from service.telemetry.web.settings import WebSettings

MOST_CONNECTIONS = 64
IDLE_S = 75.0  # longer than a proxy or Prometheus usually keeps a connection unused
RETRY_S = 2.0

log = structlog.get_logger()
# aiohttp logs a malformed request with a traceback that quotes it, token and all.
_unheard = logging.Logger("aiohttp", logging.CRITICAL + 1)


class _Server(web.Server):
    """When full it drops the oldest connection, so stalled clients cannot lock others out."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._transports: dict[object, asyncio.Transport] = {}  # the oldest first

    def connection_made(self, handler: web.RequestHandler, transport: asyncio.Transport) -> None:
        self.drop_all_but(MOST_CONNECTIONS - 1)
        self._transports[handler] = transport
        super().connection_made(handler, transport)

    def connection_lost(
        self, handler: web.RequestHandler, exc: BaseException | None = None
    ) -> None:
        self._transports.pop(handler, None)
        super().connection_lost(handler, exc)

    def drop_all_but(self, newest: int) -> None:
        held = list(self._transports.values())
        for transport in held[: max(len(held) - newest, 0)]:
            transport.abort()  # closing would wait for a stalled client to read


async def serve_web(
    settings: WebSettings, feed: Feed, dispatcher: Dispatcher, diary: Diary | None = None
) -> None:
    """Until cancelled."""
    routes = Routes(feed.pack, feed, dispatcher, _guard(settings), RealClock(), diary)
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(routes.watcher.run())
        await serve_routes(routes, settings)


async def serve_routes(routes: Routes, settings: WebSettings) -> None:
    """Until cancelled."""
    server = _Server(
        routes.answer,
        handler_cancellation=True,
        keepalive_timeout=IDLE_S,
        lingering_time=1.0,
        read_bufsize=2**14,
        auto_decompress=False,
        access_log=None,
        logger=_unheard,
    )
    listener = await _listen(server, settings)
    try:
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        log.info("dashboard", url=f"http://{host}:{settings.port}/")
        await asyncio.Future()
    finally:
        listener.close()
        server.drop_all_but(0)
        await asyncio.sleep(0)  # aborted sockets are closed in the loop's next turn


async def _listen(server: _Server, settings: WebSettings) -> asyncio.Server:
    told = False
    while True:
        try:
            loop = asyncio.get_running_loop()
            return await loop.create_server(server, settings.host, settings.port)
        except (OSError, UnicodeError) as error:  # the latter from a name that cannot be one
            if not told:
                number = getattr(error, "errno", None) or 0
                log.error(
                    "no dashboard: cannot listen; balancing goes on",
                    host=settings.host,
                    port=settings.port,
                    why=os.strerror(number) if number > 0 else str(error),
                    remedy="Free the port, and it will be taken up; or change [web] host or port.",
                )
            told = True
        await asyncio.sleep(RETRY_S)


def _guard(settings: WebSettings) -> Guard:
    try:
        return Guard(settings.allowed_hosts, settings.read_token())
    except InputError as error:
        log.error("the dashboard will refuse all commands", why=str(error))
        return Guard(settings.allowed_hosts, locked=True)
