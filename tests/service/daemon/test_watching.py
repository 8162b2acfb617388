"""A config with no [equalizer], on LTC monitors."""

import asyncio

import numpy as np
import pytest
import tomli_w
from click.testing import CliRunner

from drivers.clock import SimulatedClock
from service.cli import main
from service.core.jobs import InlineJobs
from service.core.waits import Wait
from service.daemon.assembly import build_loop
from service.daemon.config import Config
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.runs.wires import links_to

SCENARIO = load_scenario("passive-12s")
TABLES = {key: SCENARIO.daemon_tables()[key] for key in ("pack", "monitor")}


def test_it_estimates_and_moves_nothing():
    plant, clock = Plant(SCENARIO, 0), SimulatedClock()
    loop = build_loop(Config.model_validate(TABLES), links_to(plant, clock), InlineJobs())

    async def run():
        for beat in range(200):
            await clock.sleep_until(0.2 * beat)
            snapshot = await loop.cycle()
        return snapshot

    snapshot = asyncio.run(run())
    assert (snapshot.faults, snapshot.intent.reason) == ((), Wait.WATCHING)
    assert np.abs(snapshot.estimate.soc - plant.pack.cells.soc).max() < 0.03
    assert plant.pack.equalizer.moved_as == 0


@pytest.mark.parametrize(
    ("more", "arguments", "status", "said"),
    [
        ({}, "check --offline", 0, "only watching"),
        ({}, "check --exercise", 2, "only watches"),
        ({}, "plan --soc 50,60", 2, "only watches"),
        ({}, "conform --board 0 --yes", 2, "only watches"),
        ({"balancing": {"strategy": "optimal"}}, "check --offline", 2, "needs an [equalizer]"),
        ({"enable_line": {"line": 4}}, "check --offline", 2, "no [equalizer] to enable"),
    ],
)
def test_each_command_works_or_says_why_not(tmp_path, more, arguments, status, said):
    (path := tmp_path / "pack.toml").write_text(tomli_w.dumps(TABLES | more))
    result = CliRunner().invoke(main, [*arguments.split(), str(path)])
    assert (result.exit_code, said in result.output) == (status, True), result.output
