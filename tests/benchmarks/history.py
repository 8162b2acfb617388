"""Ten years of 384 cells: the file, the card's wear, the page in Chromium, and the export."""

import asyncio
import re
import shutil
import statistics
import tempfile
import time
from pathlib import Path

import structlog
from playwright.async_api import async_playwright

from service.records.history.store import Store
from service.records.history.views import csv_of
from service.telemetry.state import Records
from tests.benchmarks.timing import Figure, duration
from tests.end_to_end.test_dashboard import OFFLINE
from tests.service.records.history.made_up import aged, part
from tests.service.telemetry.web.site import Site

CELLS, DAYS, OPENINGS = 384, 3653, 5
DRAWN = """() => new Promise(function look(done) {
    const drawn = document.querySelector("#trend-chart .curve");
    requestAnimationFrame(() => (drawn ? done(performance.now()) : look(done)));
})"""


def lack():
    return "" if shutil.which("chromium") else "Chromium is not installed"


def written_bytes():
    """Every write call is counted as dirtying a whole block more than its length."""
    counts = dict(re.findall(r"(\w+): (\d+)", Path("/proc/self/io").read_text()))
    return int(counts["wchar"]) + 4096 * int(counts["syscw"])


async def opening_s(path):
    site = Site("storage-384s", Records(state=True, recorder=False), path)
    await site.run(1)
    times_s = []
    async with site.serving(), async_playwright() as playwright:
        chromium = shutil.which("chromium")
        browser = await playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        for _ in range(OPENINGS):
            page = await browser.new_page()
            await asyncio.sleep(2)  # a new tab's own start is no part of the page's
            await page.goto(site.url, wait_until="commit")
            times_s.append(await page.evaluate(DRAWN) / 1000)
            await page.close()
        await browser.close()
    site.diary.close()
    return statistics.median(times_s)


def figures():
    with tempfile.TemporaryDirectory() as folder, structlog.testing.capture_logs():
        store = Store(Path(folder, "history"))
        store.add(aged(CELLS, DAYS))
        size_mb = store.path.stat().st_size / 1e6
        open_s = asyncio.run(opening_s(store.path))
        start_s = time.process_time()
        csv_mb = sum(map(len, csv_of(store))) / 1e6
        export_s, before = time.process_time() - start_s, written_bytes()
        for _ in range(24):
            store.add([part(cells=CELLS)])
        daily_mb = (written_bytes() - before) / 1e6
    yield Figure("History of 384 cells, ten years", f"{size_mb:.0f} MB", "200 MB", size_mb < 200)
    yield Figure("Its page, until the trend is drawn", duration(open_s), "1 s", open_s < 1)
    yield Figure("Its export", f"{csv_mb:.0f} MB in {duration(export_s)}")
    yield Figure("Its writes in a day, at most", f"{daily_mb:.1f} MB")
