"""The real routes on loopback, over a controller and plant that run on simulated time."""

import asyncio
import contextlib

from service.daemon.deadlines import Deadlines
from service.records.history.diary import Diary
from service.records.history.store import Store
from service.telemetry.dispatcher import Dispatcher
from service.telemetry.feed import Feed
from service.telemetry.web.guard import Guard
from service.telemetry.web.routes import Routes
from service.telemetry.web.server import serve_routes
from service.telemetry.web.settings import WebSettings
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig
from tests.processes import free_port
from tests.service.telemetry.packs import only_watching


class Site:
    def __init__(self, scenario="demo-12s", records=None, history=None, watching=False, **guard):
        self.rig = Rig(load_scenario(scenario) if isinstance(scenario, str) else scenario)
        if watching:
            only_watching(self.rig)
        self.controller, self.clock = self.rig.controller, self.rig.clock
        config = self.rig.config
        self.feed = Feed(
            config.pack.name,
            config.design,
            Deadlines(self.clock, config.control.cycle_s),
            records,
        )
        self.dispatcher = Dispatcher(
            self.controller, self.clock.now, bool(records and records.recorder)
        )
        self.diary = history and Diary(Store(history), config.design, self.controller.account.given)
        self.rig.loop.listeners += [self.diary.hear] if history else []
        self.routes = Routes(
            config.pack.name, self.feed, self.dispatcher, Guard(**guard), self.clock, self.diary
        )
        self.rig.loop.listeners += [self.feed.hear, lambda _: self.routes.watcher.age_s()]
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"

    async def run(self, seconds):
        await asyncio.to_thread(self.rig.run, self.clock.now() + seconds)

    async def stall(self, seconds):
        await self.clock.sleep_until(self.clock.now() + seconds)

    def serving(self):
        return listening(serve_routes(self.routes, WebSettings(port=self.port)), self.port)


@contextlib.asynccontextmanager
async def listening(serve, port):
    task = asyncio.create_task(serve)
    try:
        async with asyncio.timeout(60):
            while not await accepts(port):
                await asyncio.sleep(0.01)
        yield task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


async def accepts(port):
    try:
        _, writer = await asyncio.open_connection("127.0.0.1", port)
    except ConnectionRefusedError:
        return False
    writer.close()
    return True
