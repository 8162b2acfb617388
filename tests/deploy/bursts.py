"""Runs in the guest: bursts over real SocketCAN. Prints what came through, as JSON.

vcan1 delivers at once. vcan2 has a queue that passes 4,000 frames a second, like 500 kbit/s.
That of vcan3 passes next to none.
"""

import asyncio
import json
import time
from contextlib import closing

from drivers.canbus import open_can, reconnecting
from drivers.canbus.link import CanFrame
from drivers.canbus.settings import CanSettings
from drivers.clock import SimulatedClock
from drivers.spi.inprocess import InProcessSpi
from service.core.jobs import InlineJobs
from service.daemon.assembly import build_loop
from service.daemon.links import Links
from sim.plant.plant import Plant
from sim.runs.wires import Wires
from tests.large_pack import adjacent

BURST = [CanFrame(0x140, number.to_bytes(8)) for number in range(1000)]


def opened(interface):
    link = open_can(CanSettings(link=f"socketcan://{interface}"))
    while link.problem:
        time.sleep(0.1)
    return closing(link)


def pour(link, frames):
    """No faster than the bus, and until it is quiet again."""
    for start in range(0, len(frames), 200):
        link.send(frames[start : start + 200])
        time.sleep(0.06)
    time.sleep(0.2)


def burst(interface):
    with opened(interface) as link, opened(interface) as peer:
        pour(peer, BURST)
        frames = link.receive()
        assert frames == BURST[: len(frames)]
        return len(frames), link.overflow()


def queued():
    with opened("vcan3") as link:
        link.send(BURST[:500])
        return link.problem


async def converters():
    """Daemon and plant take turns on simulated time, and every frame crosses the kernel."""
    scenario, clock = adjacent(201, cycle_s=1, lease_s=3), SimulatedClock()
    plant, faults, running = Plant(scenario, 0), set(), []
    with opened("vcan2") as link, opened("vcan2") as peer:
        links = Links(InProcessSpi(plant.exchange, clock), link, Wires(plant, clock), clock)
        loop = build_loop(scenario.daemon_config(), links, InlineJobs())
        while len(running) < 4 and clock.now() < 40:
            await clock.sleep_until(int(clock.now()) + 1)
            pour(peer, plant.speak(clock.now()))
            snapshot = await loop.cycle()
            time.sleep(0.2)
            plant.hear(peer.receive(), clock.now())
            faults |= {fault.code for fault in snapshot.faults}
            if count := int((snapshot.reading.measurement.balancing.channel_a > 0).sum()):
                running.append(count)
    return {"running": running, "faults": sorted(faults)}


if __name__ == "__main__":
    found = {"drained": burst("vcan2"), "queued": queued(), **asyncio.run(converters())}
    reconnecting.DRAIN_S = 1000
    print(json.dumps(found | {"undrained": burst("vcan1")}))
