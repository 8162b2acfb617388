"""What each path answers.

Pages poll, and nothing is pushed: a browser that stalls stops asking, and so costs nothing.
"""

import asyncio
import json
import math
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from http import HTTPStatus
from importlib.resources import files

import structlog
from aiohttp import web

from drivers.clock import Clock
from service.core.learning.stored import as_measured
from service.files.cells import cell_text
from service.records.history.diary import Diary
from service.telemetry.dispatcher import LARGEST_BYTES, Dispatcher
from service.telemetry.feed import Feed
from service.telemetry.throttle import QuietLog, Throttle
from service.telemetry.web import metrics
from service.telemetry.web.guard import Caller, DeniedError, Guard
from service.telemetry.web.trends import Trends
from service.telemetry.web.watcher import Watcher

Handler = Callable[[web.BaseRequest], Awaitable[web.Response]]

TURN_S = 0.002  # between requests, which leaves the event loop to control however many ask
SHARED_S = 0.25  # for so long, everybody gets the same bytes
BODY_S = 10.0
QUIET_S = 10.0  # between log lines about one kind of refusal

JSON = "application/json"
TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Server": "cellbalance",
}

log = structlog.get_logger()


class _Shared:
    """A body that is made once for all who ask at about the same time."""

    def __init__(self, clock: Clock, make: Callable[[], Awaitable[bytes]]) -> None:
        self._clock = clock
        self._make = make
        self._lock = asyncio.Lock()
        self._body, self._made_s = b"", -math.inf

    async def body(self) -> bytes:
        async with self._lock:
            if self._clock.now() - self._made_s >= SHARED_S:
                self._body, self._made_s = await self._make(), self._clock.now()
        return self._body


class Routes:
    def __init__(
        self,
        pack: str,
        feed: Feed,
        dispatcher: Dispatcher,
        guard: Guard,
        clock: Clock,
        diary: Diary | None = None,
    ) -> None:
        self._trends = Trends(diary, feed.design.circuit.cells)
        self.watcher = Watcher(feed, clock)
        self._pack = pack
        self._feed = feed
        self._dispatcher = dispatcher
        self._guard = guard
        self._clock = clock
        self._turn = asyncio.Lock()
        self._log = QuietLog(Throttle(1, 1 / QUIET_S, clock.now))
        self._state_body = _Shared(clock, self._dump_state)
        self._table: dict[str, tuple[str, Handler]] = _pages() | {
            "/api/state": ("GET", self._state),
            "/api/history": ("GET", _sharing(_Shared(clock, self._dump_history), JSON)),
            "/api/trends": ("GET", self._trend),
            "/api/trends.csv": ("GET", self._export),
            "/api/cell": ("GET", self._cell),
            "/api/command": ("POST", self._command),
            "/metrics": ("GET", _sharing(_Shared(clock, self._dump_metrics), metrics.CONTENT_TYPE)),
            "/health": ("GET", self._health),
        }

    async def answer(self, request: web.BaseRequest) -> web.Response:
        async with self._turn:
            await asyncio.sleep(TURN_S)
        try:
            self._guard.check_looking(_caller(request))
            return await self._route(request)
        except DeniedError as error:
            why = str(error)
            self._log.write(why, log.warning, "request refused", origin=request.remote, why=why)
            return _failure(error.status, why)
        except Exception:
            self._log.write("failed", log.exception, "request failed; balancing goes on")
            return _failure(HTTPStatus.INTERNAL_SERVER_ERROR, "failed; see the daemon's log")

    async def _route(self, request: web.BaseRequest) -> web.Response:
        if request.path not in self._table:
            return _failure(HTTPStatus.NOT_FOUND, "no such path")
        method, handler = self._table[request.path]
        if method != ("GET" if request.method == "HEAD" else request.method):
            response = _failure(HTTPStatus.METHOD_NOT_ALLOWED, f"use {method}")
            response.headers["Allow"] = method
            return response
        return await handler(request)

    async def _state(self, request: web.BaseRequest) -> web.Response:
        if self._feed.snapshot is None:
            return _failure(HTTPStatus.SERVICE_UNAVAILABLE, "the first cycle has not finished")
        response = _response(await self._state_body.body(), JSON)
        response.headers["Age"] = str(int(self.watcher.age_s()))
        return response

    async def _cell(self, request: web.BaseRequest) -> web.Response:
        snapshot = self._feed.snapshot
        if snapshot is None or not snapshot.progress.model.learnt:
            return _failure(HTTPStatus.NOT_FOUND, "no cell has been learnt yet")
        model = as_measured(snapshot.progress.model, snapshot.estimate.health.size)
        return _response(cell_text(model).encode(), JSON)

    async def _trend(self, request: web.BaseRequest) -> web.Response:
        return _response(await self._trends.json(request.query), JSON)

    async def _export(self, request: web.BaseRequest) -> web.Response:
        response = _response(await self._trends.csv(), "text/csv; charset=utf-8")
        response.headers["Content-Disposition"] = f'attachment; filename="{self._pack}-history.csv"'
        return response

    async def _health(self, request: web.BaseRequest) -> web.Response:
        """A pack fault is the daemon doing its job, and a restart would not mend it."""
        snapshot, turning = self._feed.snapshot, self.watcher.turning()
        report = {
            "status": "ok" if turning else "stalled" if snapshot else "starting",
            "mode": snapshot.mode.value if snapshot else None,
            "faults": list(dict.fromkeys(f.code for f in snapshot.faults)) if snapshot else [],
        }
        status = HTTPStatus.OK if turning else HTTPStatus.SERVICE_UNAVAILABLE
        return _response(json.dumps(report).encode(), JSON, status)

    async def _command(self, request: web.BaseRequest) -> web.Response:
        self._guard.check_commanding(_caller(request))
        reply = self._dispatcher.handle(await _payload(request), f"web {request.remote}")
        status = HTTPStatus.OK if reply.ok else HTTPStatus.UNPROCESSABLE_ENTITY
        return _response(reply.model_dump_json().encode(), JSON, status)

    async def _dump_state(self) -> bytes:
        state = self._feed.state()
        assert state
        return state.model_dump_json().encode()

    async def _dump_history(self) -> bytes:
        return json.dumps({"points": self.watcher.history.points()}, separators=(",", ":")).encode()

    async def _dump_metrics(self) -> bytes:
        state = self._feed.state() if self.watcher.turning() else None
        # For a large pack this takes a good part of a cycle.
        return await asyncio.to_thread(metrics.exposition, self._pack, state)


def _caller(request: web.BaseRequest) -> Caller:
    return Caller(request.remote or "", request.headers, request.version)


async def _payload(request: web.BaseRequest) -> bytes:
    payload = b""
    try:
        async with asyncio.timeout(BODY_S):
            while max(len(payload), request.content_length or 0) <= LARGEST_BYTES:
                if not (more := await request.content.read(LARGEST_BYTES)):
                    return payload
                payload += more
    except (OSError, web.RequestPayloadError):
        raise DeniedError(HTTPStatus.BAD_REQUEST, "the command did not arrive whole") from None
    raise DeniedError(HTTPStatus(413), f"a command has at most {LARGEST_BYTES} bytes")


def _pages() -> dict[str, tuple[str, Handler]]:
    """Held in memory, so that no request reaches the disk."""

    async def page(body: bytes, kind: str, request: web.BaseRequest) -> web.Response:
        return _response(body, kind)

    pages: dict[str, tuple[str, Handler]] = {}
    for file in files("service.telemetry.web").joinpath("static").iterdir():
        if kind := TYPES.get(file.name.rpartition(".")[2]):
            path = "/" if file.name == "index.html" else f"/static/{file.name}"
            pages[path] = "GET", partial(page, file.read_bytes(), kind)
    return pages


def _sharing(shared: _Shared, kind: str) -> Handler:
    async def handler(request: web.BaseRequest) -> web.Response:
        return _response(await shared.body(), kind)

    return handler


def _response(
    body: bytes | AsyncIterator[bytes], kind: str, status: HTTPStatus = HTTPStatus.OK
) -> web.Response:
    return web.Response(body=body, status=status, headers=HEADERS | {"Content-Type": kind})


def _failure(status: HTTPStatus, why: str) -> web.Response:
    """In the form of a command's reply."""
    response = _response(json.dumps({"id": None, "ok": False, "error": why}).encode(), JSON, status)
    if status is HTTPStatus.UNAUTHORIZED:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response
