"""The example configs, and the unit that runs them."""

import re
import subprocess

import pytest

from service.cli.check import UNIT_CONFIG, UNIT_STATE
from service.daemon.check import Level, review
from service.daemon.config import load_config
from service.files.toml import read_toml, validated
from sim.plant.scenario import Scenario
from sim.runs.rig import Rig
from tests.processes import ROOT, need

EXAMPLES = sorted((ROOT / "deploy/examples").glob("*.toml"))
UNIT = ROOT / "deploy/systemd/cellbalance.service"
each_example = pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)


@each_example
def test_an_example_has_every_safeguard_and_fits_the_unit(path):
    config = load_config(path)
    assert {verdict.level for verdict in review(config)} == {Level.OK}
    assert config.web.host == "127.0.0.1"
    default = config.model_copy(update={"state": None}).with_records_in(UNIT_STATE)
    assert config.state == default.state


def test_each_example_has_a_name_of_its_own():
    names = {load_config(path).pack.name for path in EXAMPLES}
    assert len(names - {"pack"}) == len(EXAMPLES)


def test_check_knows_the_units_places():
    lines = UNIT.read_text().splitlines()
    assert f"StateDirectory={UNIT_STATE.relative_to('/var/lib')}" in lines
    assert f"ExecStart=/opt/cellbalance/current/bin/cellbalance run {UNIT_CONFIG}" in lines


@each_example
def test_an_example_starts_to_balance_the_pack_that_it_describes(path):
    cells = load_config(path).monitor.cells
    plant = {"soc_pct": [60] + [50] * (cells - 1), "soc_known": True}
    rig = Rig(validated(Scenario, read_toml(path) | {"plant": plant}, path))
    rig.run(10)
    assert rig.plant.pack.equalizer.last_active_s is not None
    assert not rig.snapshot.faults


@pytest.mark.rig
def test_systemd_rates_the_unit_as_well_confined():
    command = [need("systemd-analyze"), "security", "--offline=true", UNIT]
    report = subprocess.check_output(command, text=True)
    assert float(re.search(r"Overall exposure level.*: ([\d.]+)", report)[1]) <= 2.5
