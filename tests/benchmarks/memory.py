"""A simulated day in one process: daemon, records and telemetry, and the plant as well."""

import asyncio
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from drivers.clock import SimulatedClock
from service.core.jobs import InlineJobs
from service.daemon.assembly import kept_controller
from service.daemon.deadlines import Deadlines
from service.telemetry.feed import Feed
from sim.plant.plant import Plant
from sim.plant.scenario import Scenario, load_scenario
from sim.runs.wires import links_to
from tests.benchmarks.timing import Figure


def resident_mb(pid="self", line="VmRSS:"):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition(line)[2].split()[0]) * 1024 / 1e6


async def hourly_mb(hours, folder):
    tables = load_scenario("storage-192s").model_dump(exclude_unset=True)
    tables |= {"state": {"file": f"{folder}/state.json"}, "recorder": {"folder": folder}}
    tables["control"] = {"cycle_s": 1.0, "lease_s": 2.5}
    tables["limits"]["stale_s"], tables["plant"]["report_period_s"] = 1.5, 0.5
    tables["load"] = [{"shape": "sine", "amplitude_a": 0.5, "period_s": 7200}]
    scenario, clock, readings_mb = Scenario.model_validate(tables), SimulatedClock(), []
    config, links = scenario.daemon_config(), links_to(Plant(scenario, 0), clock)
    with kept_controller(config, links, InlineJobs()) as (controller, _):
        feed = Feed(config, deadlines := Deadlines(clock, 1.0))
        controller.listeners.append(feed.hear)
        for _ in range(hours):
            for _ in range(3600):
                await deadlines.next()
                await controller.cycle()
                feed.state().model_dump_json()
            readings_mb.append(resident_mb())
    return readings_mb


def measure(hours):
    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(hourly_mb(hours, folder))


def figures(hours):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        first_mb, *_, last_mb = fresh.submit(measure, hours).result()
    measured = f"{last_mb / first_mb:.3f} ({first_mb:.1f} to {last_mb:.1f} MB)"
    yield Figure(
        f"Memory at hour {hours} over hour 1", measured, "1.02 or less", last_mb <= 1.02 * first_mb
    )
