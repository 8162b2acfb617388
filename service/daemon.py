"""The running service: the control loop, with telemetry beside it."""

import asyncio
import gc
import signal
import sys
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor

import structlog

from service.config import Config
from service.control.controller import Controller
from service.control.deadlines import Deadlines
from service.control.links import open_links
from service.records.keeper import kept_controller
from service.systemd import Supervisor
from service.telemetry.desk import Desk
from service.telemetry.feed import Feed
from service.telemetry.mqtt import serve_mqtt
from service.web.server import serve_web

Outlet = Callable[[Config, Feed, Desk], Awaitable[None]]

REOPEN_S = 5.0
FAREWELL_S = 2.0
# By default a busy planner thread could keep the interpreter from the control loop for 5 ms.
SWITCH_INTERVAL_S = 0.0005

log = structlog.get_logger()


async def run_daemon(config: Config) -> None:
    """Until SIGTERM or SIGINT. However it ends, the equalizers are turned off first."""
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    with (
        open_links(config) as links,
        ThreadPoolExecutor(1, "planner") as background,
        kept_controller(config, links, background) as (controller, desk),
    ):
        gc.freeze()  # a full collection of everything imported would take several cycles
        deadlines = Deadlines(links.clock, config.control.cycle_s)
        feed = Feed(config, deadlines)
        controller.listeners.append(feed.hear)
        outlets = [
            asyncio.create_task(_keep_open(outlet, config, feed, desk))
            for outlet, settings in ((serve_mqtt, config.mqtt), (serve_web, config.web))
            if settings
        ]
        log.info("started", pack=config.pack.name, cells=config.monitor.cells)
        try:
            await _control(controller, deadlines, stopping)
        finally:
            await controller.stop()
            log.info("stopped; equalizers are off")
            for task in outlets:
                task.cancel()
            if outlets:
                await asyncio.wait(outlets, timeout=FAREWELL_S)


async def _control(controller: Controller, deadlines: Deadlines, stopping: asyncio.Event) -> None:
    supervisor = Supervisor()
    await deadlines.next()
    while not stopping.is_set():
        supervisor.hear(await controller.cycle())
        await deadlines.next()
    supervisor.stopping()


async def _keep_open(outlet: Outlet, config: Config, feed: Feed, desk: Desk) -> None:
    """No failure of telemetry may end control."""
    while True:
        try:
            await outlet(config, feed, desk)
        except Exception:
            log.exception("telemetry failed; balancing goes on")
        await asyncio.sleep(REOPEN_S)
