"""A week of `storage-384s` in one process: daemon, records and telemetry, and the plant as well.

To take minutes, the week has a cycle of one second, and 25 Ah cells that live 20 times faster.
"""

import asyncio
import tempfile
from pathlib import Path

from drivers.clock import SimulatedClock
from service.core.jobs import InlineJobs
from service.daemon.assembly import open_loop
from service.daemon.deadlines import Deadlines
from service.telemetry.feed import Feed
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.runs.wires import links_to
from tests.benchmarks.timing import Figure, afresh, with_records

COMPRESSION = 20


def resident_mb(pid="self", line="VmRSS:"):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition(line)[2].split()[0]) * 1024 / 1e6


async def daily_mb(days, folder):
    """The most in each day."""
    scenario = load_scenario("storage-384s").changed(
        "bench",
        pack={"time_compression": COMPRESSION, "capacity_ah": 25 / COMPRESSION},
        control={"cycle_s": 1.0, "lease_s": 2.5},
        limits={"stale_s": 1.5},
        plant={"report_period_s": 0.5},
    )
    config, clock = with_records(scenario.daemon_config(), folder), SimulatedClock()
    most_mb = [0.0] * days
    with open_loop(config, links_to(Plant(scenario, 0), clock), InlineJobs()) as (loop, _):
        feed = Feed(config.pack.name, config.design, deadlines := Deadlines(clock, 1.0))
        loop.listeners.append(feed.hear)
        for day in range(days):
            for _ in range(86_400 // COMPRESSION):
                await deadlines.next()
                await loop.cycle()
                feed.state().model_dump_json()
                most_mb[day] = max(most_mb[day], resident_mb())
    assert not any(fault.stops for fault in feed.snapshot.faults), feed.snapshot.faults
    return most_mb


def measure(days):
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(daily_mb(days, folder))


def figures(days):
    most_mb = afresh(measure, days)
    growth = most_mb[-1] / most_mb[0]
    measured = f"{growth:.3f} (each day's most: {', '.join(f'{mb:.0f}' for mb in most_mb)} MB)"
    yield Figure(f"Memory on day {days} over day 1", measured, "1.02 or less", growth <= 1.02)
