"""What each cycle costs the control thread, from a cold start, with state and recorder on.

The plant's answers are noted first. A fresh process then gives them to a new daemon, so that
neither the plant's work nor anything that it has imported or warmed is in the figures.

The median is of the cycles that balance. At 20 Hz the strategy is asked in one cycle of four, so it
is of a cycle without that. The worst is of all, the first and keyframes included. Both are set
against the least that a scan can take: one conversion, and four register groups at 1 MHz.
"""

import asyncio
import gc
import statistics
import tempfile
import time

from drivers.clock import SimulatedClock
from service.core.jobs import InlineJobs
from service.daemon.assembly import open_loop
from service.daemon.deadlines import Deadlines
from service.daemon.links import Links
from service.telemetry.feed import Feed
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.runs.wires import links_to
from tests.benchmarks.timing import Figure, afresh, duration, with_records

SECONDS = {"storage-192s": 120, "storage-384s": 600}  # the larger starts to balance halfway


def bus_time_s(devices):
    """The least that a scan can take: one conversion, and four register groups at 1 MHz."""
    return 2.335e-3 + 8e-6 * (4 + 4 * (4 + 8 * devices))


class Tape:
    """Stands in for the links. With `links` it notes their answers; without, it repeats them."""

    problem = None

    def __init__(self, answers, links=None):
        self.clock = links.clock if links else SimulatedClock()
        self._links, self._answers = links, answers if links else iter(answers)

    async def transfer(self, frames):
        if self._links:
            self._answers.append((await self._links.spi.transfer(frames), self.clock.now()))
            return self._answers[-1][0]
        replies, time_s = next(self._answers)
        await self.clock.sleep_until(time_s)
        return replies

    def receive(self):
        if self._links:
            self._answers.append(self._links.can.receive())
            return self._answers[-1]
        return next(self._answers)

    def send(self, frames):
        if self._links:
            self._links.can.send(frames)

    def overflow(self):
        return ""

    def set(self, high):
        pass


class TimedJobs(InlineJobs):
    """The daemon has these on other threads, so their time is counted apart."""

    spent_s = 0.0

    def result(self, job):
        start_s = time.thread_time()
        try:
            return super().result(job)
        finally:
            self.spent_s += time.thread_time() - start_s


async def run(name, tape, folder):
    """Each cycle's CPU time and whether it balanced; and the jobs' CPU time in all."""
    config, jobs, rows = with_records(load_scenario(name).daemon_config(), folder), TimedJobs(), []
    with open_loop(config, Links(tape, tape, tape, tape.clock), jobs) as (loop, _):
        gc.freeze()  # as the daemon does
        deadlines = Deadlines(tape.clock, config.control.cycle_s)
        loop.listeners.append(Feed(name, config.design, deadlines).hear)
        while tape.clock.now() < SECONDS[name]:
            await deadlines.next()
            start_s = time.thread_time() - jobs.spent_s
            snapshot = await loop.cycle()
            cpu_s = time.thread_time() - jobs.spent_s - start_s
            rows.append((cpu_s, bool(snapshot.levels.any())))
    return rows, jobs.spent_s


def note(name):
    answers = []
    tape = Tape(answers, links_to(Plant(load_scenario(name), 0), SimulatedClock()))
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(run(name, tape, folder))
    return answers


def repeat(name, answers):
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(run(name, Tape(answers), folder))


def figures():
    for name in SECONDS:
        rows, jobs_s = afresh(repeat, name, afresh(note, name))
        bus_s = bus_time_s(load_scenario(name).monitor.devices)
        median_s = statistics.median(cpu_s for cpu_s, balancing in rows if balancing)
        worst_s = max(cpu_s for cpu_s, _ in rows)
        for what, cpu_s, aim in ("median", median_s, 0.15), ("worst", worst_s, 1):
            yield Figure(
                f"{name}: {what} CPU over bus time",
                f"{cpu_s / bus_s:.2f} ({duration(cpu_s)} of {duration(bus_s)})",
                f"{aim} or less",
                cpu_s <= aim * bus_s,
            )
        yield Figure(f"{name}: jobs' CPU per cycle, mean", duration(jobs_s / len(rows)))
