"""The dashboard in Chromium: against the real daemon, and against packs on simulated time."""

import asyncio
import re
import time

import numpy as np
import pytest
from playwright.async_api import async_playwright, expect

from service.records.history.store import Store
from service.telemetry.state import Records
from sim.plant.faults import Injection
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.server.config import served_config
from sim.server.server import Server
from tests.processes import free_port, need
from tests.service.records.history.made_up import FAILING, aged
from tests.service.telemetry.packs import DRAINING, WORN
from tests.service.telemetry.web.site import Site, accepts, listening

pytestmark = pytest.mark.rig

OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_S = 90
TOKEN = "0123456789abcdef"
MARKUP = '<img src="x" onerror="document.title = 1"> & <b>bold</b>'

expect.set_options(timeout=1000 * PATIENCE_S)


@pytest.fixture
async def page():
    """Any script error or breach of the content security policy fails the test."""
    problems = []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=need("chromium"), args=OFFLINE)
        page = await browser.new_page()
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on("console", lambda line: line.type == "error" and problems.append(line.text))
        yield page
        await browser.close()
    assert [text for text in problems if not text.startswith("Failed to load resource")] == []


async def press(page, name):
    await page.get_by_role("button", name=name, exact=True).click()


async def done(page, name, note="done"):
    await expect(page.locator("#reply")).to_contain_text(f"{name}: {note}")


async def until(page, condition, timeout_s=PATIENCE_S):
    """A starved machine can latch a fault that is not there, and a user would clear it."""
    deadline_s = time.monotonic() + timeout_s
    while not await condition():
        assert time.monotonic() < deadline_s, await page.locator("main").inner_text()
        if "until cleared" in await page.locator("#faults").text_content():
            await press(page, "Clear faults")
        await asyncio.sleep(0.2)


async def test_watch_a_pack_converge_then_fault_then_vanish(page, start, tmp_path):
    scenario, port = load_scenario("demo-12s"), free_port()
    server = Server(Plant(scenario, 0))

    async def flowing():
        return any(server.truth()["balance_a"])

    async def shown_flowing():
        return await flowing() and "→" in await page.locator("#flows").inner_text()

    async def stopped():
        return not await flowing()

    async def balanced():
        return await page.locator("#mode").inner_text() == "Balanced"

    async def serve_plant():
        async with server.listening("127.0.0.1", 0, can_port):
            await server.run()

    async with listening(serve_plant(), can_port := free_port()):
        config = tmp_path / "config.toml"
        config.write_text(served_config(scenario, server.spi_port, can_port, free_port(), port))
        daemon = start("service", "run", config)
        await until_up(port)
        await page.goto(f"http://127.0.0.1:{port}/")
        await until(page, shown_flowing)
        assert float((await page.locator("#gap").inner_text()).split()[0]) > 5

        await press(page, "Pause")
        await done(page, "Pause")
        await expect(page.locator("#mode")).to_contain_text(re.compile("paused", re.I))
        await until(page, stopped)
        await expect(page.locator("#flows")).to_have_text("No charge is moving.")
        last_active_s = server.truth()["last_active_s"]
        await asyncio.sleep(2)
        assert server.truth()["last_active_s"] == last_active_s

        await press(page, "Resume")
        await until(page, balanced, timeout_s=600)
        assert float((await page.locator("#gap").inner_text()).split()[0]) <= 1.5
        # The exact target is checked on simulated time, where no cycle is late.
        assert np.ptp(server.truth()["soc_pct"]) < 2
        await page.reload()
        history = re.compile(r"from (1|2)\d\.\d\s% to [01]\.\d\s%")
        await expect(page.locator("#gap-chart")).to_have_attribute("aria-label", history)

        server.plant.inject(Injection(kind="overtemperature", time_s=server.plant.time_s))
        await expect(page.locator("#faults")).to_contain_text("Fault: overtemperature")
        await expect(page.locator("#faults")).to_contain_text("let the pack cool")

        daemon.terminate()
        await expect(page.locator("#link")).to_have_text("Connection lost")
        await expect(page.locator("#outage")).to_contain_text("old")
        await expect(page.locator("#cells")).to_have_css("filter", "grayscale(1)")
        await press(page, "Pause")
        await expect(page.locator("#reply")).to_contain_text("no reply")
        assert daemon.wait(30) == 0
        assert "Traceback" not in daemon.log

        start("service", "run", config)
        await expect(page.locator("#link")).to_have_text("Live")
        await expect(page.locator("#reply")).to_be_empty()


async def until_up(port):
    async with asyncio.timeout(PATIENCE_S):
        while not await accepts(port):
            await asyncio.sleep(0.1)


@pytest.mark.parametrize(
    ("scenario", "cells", "flow"),
    [
        ("buck-boost-4s", 4, "Cell 4 → cells 1\N{EN DASH}3"),
        ("tree-8s", 8, "→ cell"),
        ("passive-12s", 12, "→ bleed resistor"),
        ("dc2100b-12s", 12, "Cell 9 → cells 7\N{EN DASH}12"),
        ("storage-192s", 192, "Whole pack → cell"),
    ],
)
async def test_every_shape_of_pack_fits_a_phone(page, scenario, cells, flow):
    site = Site(scenario)
    await asyncio.to_thread(site.rig.run, 60, lambda _: site.feed.state().flows)
    async with site.serving():
        await page.goto(site.url)
        await expect(page.locator("#rows tr")).to_have_count(cells)
        await expect(page.locator("#flows")).to_contain_text(flow)
        await expect(page.locator("#cell-chart .stem:not(.idle)").first).to_be_attached()
        for width in (320, 390, 700):
            await page.set_viewport_size({"width": width, "height": 700})
            overflows = await page.locator("html, .card, .paths").evaluate_all(
                "all => all.filter(e => e.scrollWidth > e.clientWidth).map(e => e.id || e.tagName)"
            )
            assert overflows == [], width
        await page.set_viewport_size({"width": 390, "height": 700})
        await expect(page.get_by_role("columnheader", name="Resistance")).to_be_visible()
        ways = "down and sideways" if cells > 17 else "sideways"
        await expect(page.locator("#readings-note")).to_have_text(f"{cells} cells; scroll {ways}")


async def test_cells_show_their_faults_and_a_pack_in_use_its_capacity(page):
    site = Site("passive-used-12s")
    site.controller.faults.update(WORN, 0.0)
    await site.run(10)
    state, articles = site.feed.state(), page.locator("#faults article")
    async with site.serving():
        await page.goto(site.url)
        await expect(articles.locator("h2")).to_have_text(
            ["Warning: cell-weak, cells 2, 9", "Warning: cell-resistance, cell 9"]
        )
        await expect(articles.first).to_contain_text("Does not stop balancing")
        await expect(page.locator("#rows th.warning")).to_have_text(["2", "9"])
        await expect(page.locator("#cell-chart .flagged.warning")).to_have_count(2)
        await expect(page.locator("#health-chart circle")).to_have_count(12)
        await expect(page.locator("#first-empty")).to_have_text(
            f"Cell {state.discharge_limiting_cell}"
        )
        usable_ah = float((await page.locator("#usable").inner_text()).split()[0])
        assert usable_ah == pytest.approx(state.usable_ah, rel=0.01)
        await expect(page.locator("#full-charge")).to_be_visible(visible=state.needs_full_charge)
        await expect(page.locator("#gap-note")).to_contain_text("aiming at capacity")
        await expect(page.locator(".band, .goal")).to_have_count(0)

        site.controller.faults.update([DRAINING], site.clock.now())
        await site.run(2)
        await expect(articles.first).to_contain_text("Alarm: cell-draining, cell 5")
        await expect(page.locator("#rows th.alarm")).to_have_text(["5"])
        await expect(page.locator("#faults")).not_to_contain_text("Does not stop")
        await expect(page.locator("#mode")).to_have_text("Alarm: go to the pack now")
        await expect(articles.first).to_contain_text("Then press Clear faults.")
        await articles.first.get_by_role("button").click()
        await done(page, "Clear faults", "cleared cell-weak, cell-resistance, cell-draining, which")


async def test_unknown_is_a_dash_text_stays_text_and_a_stall_looks_stale(page):
    site = Site()
    site.rig.plant.inject(Injection(kind="spi-cut", time_s=0))
    site.controller.other_symptoms["state-unsaved"] = MARKUP
    await site.run(2)
    async with site.serving():
        await page.goto(site.url)
        await expect(page.locator("#faults")).to_contain_text(MARKUP)
        await expect(page.locator("#faults img, #faults b")).to_have_count(0)
        await expect(page.locator("#rows tr").first.locator("td").first).to_have_text("\N{EN DASH}")
        await expect(page.locator("#gap")).to_have_text("\N{EN DASH}")
        assert not re.search("NaN|null|undefined|Infinity", await page.content())

        await site.stall(30.5)
        await expect(page.locator("#link")).to_have_text("Stale")
        await expect(page.locator("#outage")).to_contain_text("control loop has stalled")
        await site.run(0.2)
        await expect(page.locator("#outage")).to_be_hidden()


async def test_every_control_works_once_the_token_is_given(page):
    site = Site(token=TOKEN.encode())
    await site.run(1)
    balancer, heard = site.controller.balancer, []
    site.dispatcher.listeners.append(heard.append)
    page.on("dialog", lambda question: question.accept())
    async with site.serving():
        await page.goto(site.url)
        await expect(page.locator("#link")).to_have_text("Live")
        await press(page, "Pause")
        for token, title in ((TOKEN[::-1], "need the token"), (TOKEN, "token is wrong")):
            await expect(page.get_by_role("dialog")).to_contain_text(title)
            assert not balancer.paused
            await page.get_by_label("Token", exact=True).fill(token)
            await page.get_by_label("Remember").check()
            await press(page, "Send")
        await done(page, "Pause")
        assert balancer.paused

        await page.reload()
        await press(page, "Balance now")
        await expect(page.locator("#reply")).to_contain_text("refused: balancing is paused")
        for name, note in (
            ("Resume", "done"),
            ("Balance now", "the pack is looked at afresh"),
            ("Clear faults", "there was no fault"),
        ):
            await press(page, name)
            await done(page, name, note)

        await page.locator("#strategy").select_option("mean-difference")
        await page.locator("#target").fill("2,5")
        known_pct = (100 * site.rig.plant.pack.cells.soc).round(1).tolist()
        await page.locator("#known-soc").fill(", ".join(map(str, known_pct)))
        await asyncio.sleep(1.2)  # updates arrive, and must not undo what was typed
        await expect(page.locator("label[for=target]")).to_contain_text("not set yet; it is 1")
        await press(page, "Set strategy")
        await done(page, "Set strategy", "the strategy is mean-difference")
        await press(page, "Set target gap")
        await done(page, "Set target", "the target is 2.5 %")
        await press(page, "Set known SOC")
        await done(page, "Set SOC")
        await site.run(0.5)
        await expect(page.locator("#eta-note")).to_have_text("mean-difference strategy")
        await expect(page.locator("#gap-note")).to_have_text("target 2.5 %")
        assert heard[-1].soc_pct == known_pct


@pytest.mark.parametrize(("state", "recorder"), [(False, False), (True, False), (True, True)])
async def test_the_page_says_which_records_are_off(page, state, recorder):
    site = Site(records=Records(state=state, recorder=recorder))
    await site.run(0.5)
    async with site.serving():
        await page.goto(site.url)
        await expect(page.locator("#link")).to_have_text("Live")
        await expect(page.get_by_text("Saved state is off")).to_be_visible(visible=not state)
        await expect(page.get_by_text("The recorder is off")).to_be_visible(visible=not recorder)
        await expect(page.get_by_text("Save recording")).to_be_visible(visible=recorder)
        await expect(page.get_by_text("Day by day")).to_be_visible(visible=state)


async def test_a_watched_pack_has_trends_and_gains_and_no_idle_control(page, tmp_path):
    Store(history := tmp_path / "history").add(aged(12, 400))
    site = Site(records=Records(state=True, recorder=False), history=history, watching=True)
    await site.run(3)
    await page.set_viewport_size({"width": 390, "height": 700})
    async with site.serving():
        await page.goto(site.url)
        await expect(page.locator("#mode")).to_have_text("Watching")
        await expect(page.locator("button[data-command]:visible")).to_have_text(["Clear faults"])
        await expect(page.locator("form[data-command]:visible label")).to_have_text(
            ["Known SOC, %"]
        )
        gain_ah = site.feed.state().would_add.resistors_ah
        await expect(page.locator("#by-resistors")).to_have_text(f"+{gain_ah:.3f} Ah")

        await expect(page.locator("#trend-key")).to_have_text(f"Cell {FAILING}")
        await expect(page.locator("#trend-chart")).to_contain_text("2026-01-01")
        await page.get_by_label("Quantity").select_option("resistance_mohm")
        await page.get_by_label("Cell shown").select_option("7")
        await page.get_by_label("Days shown").select_option("30")
        await expect(page.locator("#trend-note")).to_contain_text(
            re.compile("Cell 7: .*mΩ.*29 days")
        )
        async with page.expect_download() as download:
            await page.get_by_text("Download all").click()
        assert (await (await download.value).path()).read_text().count("\n") == 1 + 12 * 400
        assert await page.evaluate("document.documentElement.scrollWidth") == 390

        site.rig.plant.inject(Injection(kind="spi-cut", time_s=site.clock.now()))
        await site.run(5)
        await expect(page.locator("#link")).to_have_text("Readings stale")
        await expect(page.locator("#outage")).to_contain_text("5 s old")
        assert not re.search("NaN|null|undefined|Infinity", await page.content())
    site.diary.close()
