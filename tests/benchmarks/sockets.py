"""Plant, daemon, broker and browser as processes at 384 cells, beside a bare asyncio timer."""

import asyncio
import contextlib
import json
import shutil
import tempfile
import urllib.request
from pathlib import Path

from playwright.async_api import async_playwright

from drivers.clock import RealClock
from service.daemon.deadlines import Deadlines
from tests.benchmarks.memory import resident_mb
from tests.benchmarks.timing import Figure
from tests.end_to_end.test_dashboard import OFFLINE
from tests.processes import Process, Served, free_port, wait_for
from tests.service.telemetry.brokers import Broker

CYCLE_S = 0.05


def lack():
    return "" if shutil.which("chromium") else "it needs `chromium` on the PATH"


def cpu_s(pid):
    return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9


async def measure(plant, start, port, seconds):
    def state():
        with contextlib.suppress(OSError), urllib.request.urlopen(f"{address}/api/state") as reply:
            return json.load(reply)

    address, chromium = f"http://127.0.0.1:{port}", shutil.which("chromium")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        page = await browser.new_page()
        daemon = start("service", "run", plant.config)
        wait_for(state)
        await page.goto(address)
        timer, began_s, first = Deadlines(RealClock(), CYCLE_S), cpu_s(daemon.pid), state()
        for _ in range(round(seconds / CYCLE_S)):
            await timer.next()
        last = state()
        each_s = (cpu_s(daemon.pid) - began_s) / (last["loop"]["cycles"] - first["loop"]["cycles"])
        await browser.close()
    assert last["mode"] != "fault" and "no broker" not in daemon.log, daemon.log
    assert last["loss_wh"] > 0 or seconds < 600, "no charge was moved, so no lease could lapse"
    return last["loop"], timer, each_s, resident_mb(daemon.pid, "VmHWM:")


def figures(seconds):
    with contextlib.ExitStack() as stack:
        folder, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()

        def start(package, *args):
            process = stack.enter_context(Process(folder / f"{package}.log", package, *args))
            stack.callback(process.terminate)
            return process

        plant = Served(start, folder, "storage-384s")
        kind = "mosquitto" if shutil.which("mosquitto", path="/usr/sbin") else "amqtt"
        stack.enter_context(
            Broker(kind, folder, plant.mqtt_port, ["allow_anonymous true", "log_type error"])
        ).start()
        with plant.config.open("a") as config:
            config.write(
                f'[web]\nport = {port}\n[state]\nfile = "s.json"\n[recorder]\nfolder = "r"\n'
            )
        loop, timer, each_s, peak_mb = asyncio.run(measure(plant, start, port, seconds))

    missed, due = loop["missed_deadlines"], loop["cycles"] + loop["missed_deadlines"]
    yield Figure(
        f"Deadlines missed in {seconds} s",
        f"{missed} of {due:,}",
        "under 0.05 %",
        missed < due / 2000,
    )
    yield Figure("Leases lapsed", str(loop["lapsed_leases"]), "none", not loop["lapsed_leases"])
    yield Figure("SPI retries", str(loop["spi_retries"]))
    late_ms = " / ".join(f"{loop[f'late_{key}_ms']:.1f}" for key in ("p50", "p99", "worst"))
    worst_ms = loop["late_worst_ms"]
    prompt = worst_ms < 25 or worst_ms <= 3000 * timer.lateness_s()[2]
    wanted = "under 25 ms, or 3 times the timer's"
    yield Figure("Daemon's lateness, p50 / p99 / worst", f"{late_ms} ms", wanted, prompt)
    late_ms = " / ".join(f"{1e3 * late_s:.1f}" for late_s in timer.lateness_s())
    yield Figure("A bare timer's", f"{late_ms} ms; {timer.missed} missed")
    yield Figure("Main thread's CPU per cycle, with all I/O", f"{1e3 * each_s:.2f} ms")
    yield Figure("Daemon's peak memory", f"{peak_mb:.0f} MB", "200 MB or less", peak_mb <= 200)
