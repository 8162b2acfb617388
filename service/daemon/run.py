"""The running service: the control loop, with telemetry beside it."""

import asyncio
import gc
import signal
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial

import structlog

from service.daemon.assembly import open_loop, real_links
from service.daemon.bms.listener import follow_feed
from service.daemon.bms.source import BmsSource
from service.daemon.config import Config
from service.daemon.deadlines import Deadlines
from service.daemon.loop import ControlLoop
from service.daemon.process import tune_process
from service.daemon.systemd import Supervisor
from service.daemon.threads import ThreadJobs
from service.records.history.diary import Diary
from service.records.history.store import Store, history_beside
from service.telemetry.dispatcher import Dispatcher
from service.telemetry.feed import Feed
from service.telemetry.mqtt.discovery import description
from service.telemetry.mqtt.publisher import serve_mqtt
from service.telemetry.state import Records, Written
from service.telemetry.web.server import serve_web

Outlet = Callable[[], Awaitable[None]]

REOPEN_S = 5.0
FAREWELL_S = 2.0

log = structlog.get_logger()


async def run_daemon(config: Config) -> None:
    """Until SIGTERM or SIGINT. However it ends, the equalizers are turned off first."""
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    tune_process()
    with (
        real_links(config) as links,
        closing(ThreadJobs()) as jobs,
        ExitStack() as last,  # the state matters more than the history, so is saved first
        open_loop(config, links, jobs) as (loop, dispatcher),
    ):
        deadlines = Deadlines(links.clock, config.control.cycle_s)
        diary = last.enter_context(_open_diary(config, loop))
        records = Records(state=bool(config.state), recorder=bool(config.recorder))
        feed = Feed(
            config.pack.name, config.design, deadlines, records, partial(_written, loop, diary)
        )
        loop.listeners.append(feed.hear)
        outlets = [
            asyncio.create_task(_keep_open(o))
            for o in build_outlets(config, feed, dispatcher, diary)
        ]
        if config.mqtt and isinstance(source := loop.hardware, BmsSource):
            loop.onlookers.append(feed.hear)
            dispatcher.listeners.append(source.hurry)
            following = partial(follow_feed, config.mqtt, source)
            outlets.append(asyncio.create_task(_keep_open(following)))
        log.info(
            "started",
            pack=config.pack.name,
            cells=config.wiring.cells,
            state=str(config.state.file) if config.state else "off",
            recorder=str(config.recorder.folder) if config.recorder else "off",
        )
        try:
            await _control(loop, deadlines, stopping)
        finally:
            await loop.hardware.stop()
            log.info("stopped; equalizers are off")
            for task in outlets:
                task.cancel()
            if outlets:
                await asyncio.wait(outlets, timeout=FAREWELL_S)


@contextmanager
def _open_diary(config: Config, loop: ControlLoop) -> Iterator[Diary | None]:
    if not config.state:
        yield None
        return
    store = Store(history_beside(config.state.file))
    with closing(Diary(store, config.design, loop.controller.account.given)) as diary:
        loop.listeners.append(diary.hear)
        yield diary


def _written(loop: ControlLoop, diary: Diary | None) -> Written:
    return Written(loop.recorder.last if loop.recorder else None, diary.problem if diary else None)


def build_outlets(
    config: Config, feed: Feed, dispatcher: Dispatcher, diary: Diary | None = None
) -> list[Outlet]:
    outlets: list[Outlet] = []
    if mqtt := config.mqtt:
        found = description(mqtt, feed.pack, config.design.circuit, config.balancing.target_gap_pct)
        discovery, cycle_s = found.model_dump_json(), config.control.cycle_s
        outlets.append(partial(serve_mqtt, mqtt, discovery, cycle_s, feed, dispatcher))
    if config.web:
        outlets.append(partial(serve_web, config.web, feed, dispatcher, diary))
    return outlets


async def _control(loop: ControlLoop, deadlines: Deadlines, stopping: asyncio.Event) -> None:
    supervisor = Supervisor()
    # The first scan runs every self-test, which takes a long chain several periods. No lease is
    # out yet, so the beat begins after it.
    supervisor.hear(await loop.cycle())
    gc.freeze()  # a full collection of everything imported would take several cycles
    await deadlines.next()
    while not stopping.is_set():
        supervisor.hear(await loop.cycle())
        await deadlines.next()
    supervisor.stopping()


async def _keep_open(outlet: Outlet) -> None:
    """No failure of telemetry may end control."""
    while True:
        try:
            await outlet()
        except Exception:
            log.exception("telemetry failed; balancing goes on")
        await asyncio.sleep(REOPEN_S)
