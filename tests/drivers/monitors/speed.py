"""CPU and bus time of a scan: `python -m tests.drivers.monitors.speed`.

The driver is timed alone by playing it the replies of an earlier run. The emulator, with the
in-process link, is what remains.
"""

import asyncio
import time

import numpy as np

from drivers.monitors import open_monitor
from drivers.spi.inprocess import InProcessSpi
from tests.drivers.monitors.bench import Bench, full

SCANS = 300
REPEATS = 5  # the fastest counts, as other processes only ever add time
PACKS = [("ltc6803", 1), ("ltc6811", 1), ("ltc6811", 2), ("ltc6811", 16), ("ltc6811", 32)]


class Recorder:
    def __init__(self, bench):
        self.link, self.clock = InProcessSpi(bench.chips.exchange, bench.clock), bench.clock
        self.tape = []

    async def transfer(self, frames):
        replies = await self.link.transfer(frames)
        self.tape.append((replies, self.clock.now()))
        return replies


class Player:
    def __init__(self, bench, tape):
        self.clock, self.tape = bench.clock, iter(tape)

    async def transfer(self, frames):
        replies, time_s = next(self.tape)
        await self.clock.sleep_until(time_s)
        return replies


async def run(bench, link, cycle_s):
    """The mean CPU time of the scans after the first, and the bus time of each scan."""
    monitor, clock = open_monitor(bench.settings, link, bench.clock), bench.clock
    cpu_s, bus_s = [], []
    for _ in range(1 + SCANS):
        start_s = clock.now()
        await monitor.scan()
        bus_s.append(clock.now() - start_s)
        await clock.sleep_until(start_s + cycle_s)
        cpu_s.append(time.process_time())
    return (cpu_s[-1] - cpu_s[0]) / SCANS, bus_s


async def row(chip, devices, cycle_s):
    both_s, driver_s = [], []
    for _ in range(REPEATS):
        live, recorded, played = (Bench(chip, channels=full(12, devices)) for _ in range(3))
        both_s.append((await run(live, InProcessSpi(live.chips.exchange, live.clock), cycle_s))[0])
        recorder = Recorder(recorded)
        _, (first_s, *later_s) = await run(recorded, recorder, cycle_s)
        driver_s.append((await run(played, Player(played, recorder.tape), cycle_s))[0])
    cpu_us = [1e6 * min(driver_s), 1e6 * (min(both_s) - min(driver_s))]
    bus_ms = 1e3 * np.array([first_s, min(later_s), max(later_s)])
    return [chip, 12 * devices, cycle_s, *(f"{value:.0f}" for value in (*cpu_us, *bus_ms))]


async def main():
    print("chip\tcells\tcycle_s\tdriver_us\temulator_us\tfirst_ms\tshortest_ms\tlongest_ms")
    for cycle_s in (0.2, 1.0):
        for chip, devices in PACKS:
            print(*await row(chip, devices, cycle_s), sep="\t")


if __name__ == "__main__":
    asyncio.run(main())
