"""The diary beside a control loop, on simulated time."""

import asyncio
import sqlite3
import threading
from datetime import date

import aiohttp
import numpy as np
import pytest

from service.records.age import Moment
from service.records.history.diary import Diary
from service.records.history.store import Store
from sim.plant.faults import Injection
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig
from tests.processes import wait_for
from tests.service.records.history.made_up import FAILING, aged
from tests.service.telemetry.web.site import Site

HOUR_S = 90  # of the cells, which live 40 times faster


def kept(store, scenario="second-life-12s", **keys):
    rig = Rig(load_scenario(scenario) if isinstance(scenario, str) else scenario)
    diary = Diary(store, rig.config.design, rig.controller.account.given, **keys)
    rig.loop.listeners.append(diary.hear)
    return rig, diary


def hours(store):
    return sum(day.hours for day in store.following(0, 100))


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "history")


def test_what_is_kept_is_the_plants_and_costs_a_write_an_hour(store, monkeypatch):
    writes, add = [], store.add
    monkeypatch.setattr(store, "add", lambda parts: writes.append(add(parts)))
    rig, diary = kept(store)
    rig.run(12 * HOUR_S)
    diary.close()
    [day], true_ah = store.following(0, 10), rig.plant.pack.cells.capacity_ah
    assert (day.date, day.hours) == (None, pytest.approx(12, abs=0.02))
    assert day.values["capacity_ah"] == pytest.approx(true_ah, rel=0.01)
    assert day.values["offset_pct"].argmin() == day.values["given_ah"].argmax() == true_ah.argmin()
    given_ah = rig.controller.account.totals(rig.config.design.capacity_ah).given_ah
    assert day.values["given_ah"] == pytest.approx(given_ah, abs=1e-5)
    assert len(writes) <= 12 + 2


def test_midnight_begins_a_day_and_a_blind_day_holds_no_estimate(store):
    scenario = load_scenario("second-life-12s").changed("test", pack={"time_compression": 1})
    midnight_s = 20_500 * 86_400

    def now():
        unix_s = midnight_s - 500 + rig.clock.now()
        return Moment(boot_id=None, since_boot_s=0, unix_s=unix_s, synchronised=True)

    blind = scenario.varied(faults=[Injection(kind="spi-cut", time_s=460)])
    rig, diary = kept(store, blind.model_copy(update={"load": ()}), now=now)
    rig.run(910)
    diary.close()
    first, second = store.following(0, 10)
    assert (first.date, second.date) == (date(2026, 2, 15), date(2026, 2, 16))
    assert np.isfinite(first.values["capacity_ah"]).all()
    assert np.isnan(second.values["capacity_ah"]).all()


def test_a_full_disk_stops_no_control_and_loses_nothing_once_there_is_room(store, monkeypatch):
    def connect_with_no_room(*args, connect=sqlite3.connect, **keys):
        db = connect(*args, **keys)
        db.execute("PRAGMA max_page_count = 1")  # SQLite then fails as it does on a full disk
        return db

    (rig, diary), plain = kept(store), Rig(load_scenario("second-life-12s"))
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", connect_with_no_room)
        rig.run(3 * HOUR_S)
        assert "disk is full" in wait_for(lambda: diary.problem)
    plain.run(3 * HOUR_S)
    assert rig.result() == plain.result()
    diary.close()
    assert (diary.problem, hours(store)) == (None, pytest.approx(3, abs=0.02))


def test_a_disk_that_hangs_stops_no_control(store, monkeypatch):
    answer, add = threading.Event(), store.add
    monkeypatch.setattr(store, "add", lambda parts: answer.wait() and add(parts))
    rig, diary = kept(store)
    rig.run(3 * HOUR_S)
    assert not store.path.exists()
    answer.set()
    diary.close()
    assert hours(store) == pytest.approx(3, abs=0.02)


def test_a_damaged_file_is_kept_and_the_history_starts_again(store):
    store.path.write_bytes(rubbish := b"not a database" * 100)
    rig, diary = kept(store)
    rig.run(HOUR_S)
    diary.close()
    assert store.path.with_name("history.unused-1").read_bytes() == rubbish
    assert hours(store) == pytest.approx(1, abs=0.02)


async def test_over_http(store):
    site, bare = Site(history=store.path), Site()
    async with site.serving(), bare.serving(), aiohttp.ClientSession() as client:

        async def get(path, at=site):
            async with client.get(f"{at.url}/api/{path}") as response:
                json = response.content_type == "application/json"
                return response.status, await (response.json() if json else response.text())

        assert (await get("trends"))[1]["days"] == []
        assert (await get("trends.csv"))[1].count("\n") == 1
        await asyncio.to_thread(store.add, aged(12, 400))
        _, found = await get("trends?quantity=resistance_mohm&cell=&days=30")
        assert (found["cell"], len(found["values"])) == (FAILING, 30)
        assert (await get("trends.csv"))[1].count("\n") == 1 + 12 * 400
        for query in "quantity=day", "cell=13", "cell=0", "days=-1", "days=²":
            assert (await get(f"trends?{query}"))[0] == 400
        store.path.write_bytes(b"not a database" * 100)
        assert [(await get(path))[0] for path in ("trends", "trends.csv")] == [503, 503]
        status, refusal = await get("trends", bare)
        assert (status, "add [state]" in refusal["error"]) == (404, True)
    site.diary.close()
