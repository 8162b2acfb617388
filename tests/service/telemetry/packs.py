"""The real controller, feed and desk on a simulated plant."""

import asyncio
import threading

from service.control.deadlines import Deadlines
from service.telemetry.desk import Desk
from service.telemetry.feed import Feed
from service.telemetry.mqtt import serve_mqtt
from sim.runner import Rig
from sim.scenario import load_scenario
from tests.processes import wait_for


class SimulatedPack:
    def __init__(self, scenario="relay-matrix-20s", name="a", faults=(), **mqtt):
        scenario = load_scenario(scenario).varied(faults=faults)
        self.rig = Rig(scenario.changed("test", pack={"name": name}, mqtt=mqtt))
        self.controller = self.rig.controller
        self.config = self.controller.config
        self.feed = Feed(self.config, Deadlines(self.rig.clock, self.config.control.cycle_s))
        self.desk = Desk(self.controller)
        self.controller.listeners.append(self.feed.hear)

    def state_at(self, time_s):
        self.rig.run(time_s)
        return self.feed.state()


class ServedPack(SimulatedPack):
    """With `serve_mqtt` beside the control cycles, on one event loop in another thread."""

    def __init__(self, port, name="a", **mqtt):
        super().__init__(name=name, **{"port": port, "period_s": 0.05} | mqtt)
        self.cycles, self.errors = 0, []
        self._stopping = False
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), daemon=True)

    def __enter__(self):
        self._thread.start()
        wait_for(lambda: self.cycles)
        return self

    def __exit__(self, *_):
        self._stopping = True
        self._thread.join(60)
        assert not self._thread.is_alive()
        assert not self.errors, self.errors

    @property
    def paused(self):
        return self.controller.balancer.paused

    def keeps_cycling(self):
        before = self.cycles
        return wait_for(lambda: self.cycles > before + 3)

    async def _run(self):
        self.loop = asyncio.get_running_loop()
        self.loop.set_exception_handler(lambda _, context: self.errors.append(context))
        serving = asyncio.create_task(serve_mqtt(self.config, self.feed, self.desk))
        clock = self.rig.clock
        while not self._stopping and not serving.done():
            await clock.sleep_until(self.cycles * self.config.control.cycle_s)
            self.rig.plant.advance(clock.now())
            await self.controller.cycle()
            self.cycles += 1
            await asyncio.sleep(0.03)
        serving.cancel()
        [outcome] = await asyncio.gather(serving, return_exceptions=True)
        if not isinstance(outcome, asyncio.CancelledError):
            self.errors.append(outcome)
