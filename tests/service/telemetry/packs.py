"""The real controller, feed and dispatcher on a simulated plant."""

import asyncio
import json
import threading

from service.core.jobs import InlineJobs
from service.core.safety.faults import Symptom
from service.daemon.assembly import build_loop
from service.daemon.config import Config
from service.daemon.deadlines import Deadlines
from service.daemon.run import build_outlets
from service.telemetry.dispatcher import Dispatcher
from service.telemetry.feed import Feed
from service.telemetry.mqtt.discovery import description
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig
from sim.runs.wires import links_to
from tests.processes import wait_for

WORN = [
    Symptom("cell-weak", "cell 9 holds 14 % less than the median cell", 9),
    Symptom("cell-weak", "cell 2 holds 11 % less than the median cell", 2),
    Symptom("cell-resistance", "cell 9 has 2.4 times the median cell's resistance", 9),
]
DRAINING = Symptom("cell-draining", "cell 5 loses 1.0 points an hour", 5)


def discovery_of(config):
    circuit, gap_pct = config.design.circuit, config.balancing.target_gap_pct
    return json.loads(
        description(config.mqtt, config.pack.name, circuit, gap_pct).model_dump_json()
    )


def only_watching(rig, **tables):
    """Gives the rig's plant a daemon whose config has no equalizer."""
    given = rig.plant.scenario.daemon_tables()
    kept = {key: given[key] for key in given.keys() - {"equalizer", "balancing", "enable_line"}}
    rig.config = Config.model_validate(kept | tables)
    rig.loop = build_loop(rig.config, links_to(rig.plant, rig.clock), InlineJobs())


class SimulatedPack:
    def __init__(self, scenario="relay-matrix-20s", name="a", faults=(), watching=False, **mqtt):
        scenario = load_scenario(scenario).varied(faults=faults)
        self.rig = Rig(scenario.changed("test", pack={"name": name}, mqtt=mqtt))
        if watching:
            only_watching(self.rig)
        self.controller = self.rig.controller
        self.config = self.rig.config
        deadlines = Deadlines(self.rig.clock, self.config.control.cycle_s)
        self.feed = Feed(name, self.config.design, deadlines)
        self.dispatcher = Dispatcher(self.controller, self.rig.clock.now)
        self.rig.loop.listeners.append(self.feed.hear)

    def state_at(self, time_s):
        self.rig.run(time_s)
        return self.feed.state()

    def showing(self, *symptoms):
        """As if the diagnosis had found them, which takes hours."""
        self.controller.faults.update(symptoms, self.rig.clock.now())
        return self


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
        [serve_mqtt] = build_outlets(self.config, self.feed, self.dispatcher)
        serving = asyncio.create_task(serve_mqtt())
        clock = self.rig.clock
        while not self._stopping and not serving.done():
            await clock.sleep_until(self.cycles * self.config.control.cycle_s)
            self.rig.plant.advance(clock.now())
            await self.rig.loop.cycle()
            self.cycles += 1
            await asyncio.sleep(0.03)
        serving.cancel()
        [outcome] = await asyncio.gather(serving, return_exceptions=True)
        if not isinstance(outcome, asyncio.CancelledError):
            self.errors.append(outcome)
