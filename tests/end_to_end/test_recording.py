"""A recording from the real-time daemon, with the plant in another process behind sockets."""

import asyncio
import json
from contextlib import closing

import pytest

from drivers.clock import RealClock
from service.daemon.assembly import open_loop, real_links
from service.daemon.config import load_config
from service.daemon.deadlines import Deadlines
from service.daemon.threads import ThreadJobs
from service.lab.recordings.reader import read_recording
from service.records import recorder
from service.records.layout import Kind
from tests.processes import wait_for
from tests.replays import replay_recording

pytestmark = pytest.mark.slow


def recording_config(plant):
    with plant.config.open("a") as config:
        config.write('\n[recorder]\nfolder = "recordings"\n')
    return plant.config


def test_the_daemons_recording_of_faults_replays_identically(served, start, tmp_path):
    plant = served("demo-12s")
    daemon = start("service", "run", recording_config(plant))
    wait_for(plant.flowing)
    plant.process.kill()
    wait_for(lambda: "spi-link" in daemon.log and "recording saved" in daemon.log)
    daemon.terminate()
    assert daemon.wait(30) == 0

    replays = [replay_recording(path) for path in sorted(tmp_path.glob("recordings/*.cbrec"))]
    assert [(replay.inexact, replay.differences) for replay in replays] == [("", [])] * len(replays)
    cycles = replays[-1].recording.cycles
    assert {"spi-link", "can-link"} <= cycles[-1].outcome.verdict.faults.keys()
    assert any(cycle.outcome.verdict.mode == "balancing" for cycle in cycles)


def test_commands_in_mid_cycle_and_a_threaded_planner_replay_from_a_keyframe(
    served, tmp_path, monkeypatch
):
    monkeypatch.setattr(recorder, "RING_BYTES", 150_000)
    config = load_config(recording_config(served("demo-12s", "--fault", "spi-noise@0")))

    async def pester(dispatcher, command):
        """Another task, which runs only while the cycle waits for the plant."""
        dispatcher.handle(json.dumps({"command": command}).encode(), "test")

    async def control(loop, dispatcher):
        deadlines, tasks = Deadlines(RealClock(), config.control.cycle_s), []
        script = {360: "pause", 365: "resume", 375: "balance-now", 399: "save-recording"}
        for number in range(400):
            await deadlines.next()
            if number in script:
                tasks.append(asyncio.create_task(pester(dispatcher, script[number])))
            await loop.cycle()
        await loop.hardware.stop()

    async def run():
        with (
            real_links(config) as links,
            closing(ThreadJobs()) as jobs,
            open_loop(config, links, jobs) as (loop, dispatcher),
        ):
            await control(loop, dispatcher)

    asyncio.run(run())
    path = max(tmp_path.glob("recordings/*.cbrec"))
    cycles = read_recording(path).cycles
    assert cycles[0].number > 1
    assert any(cycle.values(Kind.COMMAND) for cycle in cycles)
    done = {done["job"] for cycle in cycles for done in cycle.values(Kind.JOB_DONE)}
    assert done >= {"plan", "correction"}
    replay = replay_recording(path)
    assert (replay.inexact, replay.differences) == ("", [])
