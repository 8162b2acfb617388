"""The daemon's own loop on a feed, in simulated time."""

import asyncio
from pathlib import Path

from drivers.clock import SimulatedClock
from service.core.jobs import InlineJobs
from service.daemon.assembly import build_controller, build_feed
from service.daemon.config import Config
from service.daemon.loop import ControlLoop
from service.telemetry.mqtt.broker import Message
from service.telemetry.state import Loop, state_of
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.server.bms.bridges import FORMATS, Bridge
from sim.server.bms.readings import of_log, of_plant

AGED = str(Path(__file__).with_name("aged-16s.toml"))
DEFECTS = {("cell-weak", 6), ("cell-resistance", 11), ("cell-leaking", 3)}
DAY_S = 86_400


def config_for(kind, cells, cell="lfp", capacity_ah=100, **bms):
    bms = {"kind": kind, "topic": kind in FORMATS and FORMATS[kind].root, "cells": cells} | bms
    return Config.model_validate({"pack": {"cell": cell, "capacity_ah": capacity_ah}, "bms": bms})


class Watcher:
    def __init__(self, config):
        self.config, self.clock = config, SimulatedClock()
        self.source = build_feed(config, self.clock)
        self.loop = ControlLoop(self.source, build_controller(config, InlineJobs(), 0.0))
        self.raised = {}  # by code and cell: the first time, and the detail
        self.snapshot = None

    async def beat(self, time_s):
        await self.clock.sleep_until(time_s)
        self.snapshot = await self.loop.cycle()
        for fault in self.snapshot.faults:
            self.raised.setdefault((fault.code, fault.cell), (time_s, fault.detail))

    async def hear(self, time_s, publications, retained=False):
        """With a few beats in a long silence before them, and one just after."""
        while time_s - self.clock.now() > 2 * self.config.limits.stale_s:
            await self.beat((self.clock.now() + time_s) / 2)
        await self.clock.sleep_until(time_s)
        for topic, payload in publications:
            payload = payload if isinstance(payload, bytes) else payload.encode()
            self.source.hear(Message(topic, payload, retained))
        await self.beat(time_s + 0.4)

    def tell(self, publications, after_s=1.0, retained=False):
        asyncio.run(self.hear(self.clock.now() + after_s, publications, retained))
        return self.state

    @property
    def state(self):
        loop = Loop(**dict.fromkeys(Loop.model_fields, 0))
        return state_of(self.snapshot, "pack", self.config.design, loop)

    @property
    def standing(self):
        return {(fault.code, fault.cell) for fault in self.snapshot.faults}


def watch_plant(kind, days, period_s=None, scenario=None, seed=0, cell="lfp", carry=None):
    """The daemon lives in the cells' own time. `carry` takes each turn's messages to it."""
    scenario, bridge = scenario or load_scenario(AGED), Bridge(kind)
    speed = scenario.pack.time_compression
    stretch = (period_s or bridge.format.period_s) / bridge.format.period_s
    config = config_for(kind, scenario.monitor.cells, cell)
    if stretch != 1:
        slower = {"period_s": stretch * config.bms.row.period_s}
        config = config_for(kind, scenario.monitor.cells, cell, **slower)
    watcher, plant = Watcher(config), Plant(scenario, seed)

    async def run():
        turn_s = stretch * bridge.format.period_s / speed
        async for reading in of_plant(plant, SimulatedClock(), turn_s, seed):
            if reading.time_s > days * DAY_S:
                return
            await watcher.hear(reading.time_s, (carry or list)(bridge.publications(reading)))

    asyncio.run(run())
    return watcher


def watch_log(kind, log, capacity_ah, carry=None):
    watcher, bridge = (
        Watcher(config_for(kind, log.cell_v.shape[1], "nmc", capacity_ah)),
        Bridge(kind),
    )

    async def run():
        async for reading in of_log(log, SimulatedClock()):
            await watcher.hear(reading.time_s, (carry or list)(bridge.publications(reading)))

    asyncio.run(run())
    return watcher
