import dataclasses
import json
import re
import tomllib

import pytest
from click.testing import CliRunner

from service.files.errors import InputError
from sim.cli import main
from sim.plant import loads
from sim.plant.bms import BmsSettings
from sim.plant.cells import CellSpread, ModelError
from sim.plant.faults import KINDS, Injection
from sim.plant.plant import Plant
from sim.plant.scenario import WidenedLimits, load_scenario
from sim.plant.settings import PlantSettings
from sim.runs.rig import Result
from sim.server.server import Server
from tests.extras import EVERY_SCENARIO
from tests.processes import ROOT

PAGES = [ROOT / f"docs/reference/{page}.md" for page in ("scenario", "cellbalance-sim")]
MANUAL = "".join(page.read_text(encoding="utf-8") for page in PAGES)
SMALL = """
[pack]
cell = "a123-26650-lfp"
[monitor]
channels = [[1, 2, 7, 8]]
[equalizer]
circuit = "tree"
peak_a = 1
[limits]
charge_a = 3
discharge_a = 3
[plant]
soc_pct = [50, 51, 52, 53]
"""


def loaded(tmp_path, text):
    path = tmp_path / "mine.toml"
    path.write_text(text)
    return load_scenario(str(path))


def fault(kind, more=""):
    return f'{SMALL}[[fault]]\nkind = "{kind}"\ntime_s = 5\n{more}'


@pytest.mark.parametrize("name", EVERY_SCENARIO)
def test_a_built_in_scenario_is_what_its_name_says(name):
    scenario = load_scenario(name)
    assert scenario.pack.name == name
    assert name.endswith(f"-{scenario.monitor.cells}s")
    assert f"`{name}`" in MANUAL


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[pack", "correct the TOML"),
        ("version = 2" + SMALL, "version"),
        (SMALL.split("[plant]")[0], "plant: missing"),
        (SMALL.replace(", 53", ""), "3 values for 4 cells"),
        (SMALL.replace("53", "101"), "plant.soc_pct item 4"),
        (SMALL.replace("53", "nan"), "plant.soc_pct item 4"),
        (SMALL + "lead_ohm = 1", "did you mean lead_mohm"),
        (SMALL + "spread.capacity_pct = -1", "plant.spread.capacity_pct"),
        (SMALL + '[balancing]\nstrategy = "nash"', "does not fit.*optimal, layered"),
        (fault("flood"), "fault item 1.kind.*spi-noise"),
        (fault("spi-cut", "end_s = 5"), "end_s must be after time_s"),
        (fault("overvoltage", "target = 5"), "a cell from 1 to 4"),
        (fault("open-wire", "target = 5"), "a tap from 0 to 4"),
        (fault("can-cut", "target = 1"), "left out"),
        (fault("overtemperature"), "needs a thermistor"),
    ],
)
def test_a_bad_file_is_refused_by_name_and_key(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"mine\.toml: .*{message}"):
        loaded(tmp_path, text)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(InputError, match=r"tree-9s: no such.*tree-8s"):
        load_scenario("tree-9s")


def test_the_daemon_is_told_the_socs_only_if_they_are_known(tmp_path):
    assert "plant" not in loaded(tmp_path, SMALL).daemon_tables()
    assert loaded(tmp_path, SMALL).daemon_config().pack.initial_soc_pct is None
    known = loaded(tmp_path, SMALL + "soc_known = true").varied(soc_pct=[1, 2, 3, 4])
    assert known.daemon_config().pack.initial_soc_pct == (1, 2, 3, 4)


def test_limits_are_widened_for_the_named_strategies_alone(tmp_path):
    wider = '[widened_limits]\nstrategies = ["unconstrained"]\ncharge_a = 6\ndischarge_a = 7'
    scenario = loaded(tmp_path, SMALL + wider)
    for strategy, expected_a in ("unconstrained", (6, 7)), ("layered", (3, 3)):
        limits = scenario.varied(strategy=strategy).daemon_config().limits
        assert (limits.charge_a, limits.discharge_a) == expected_a


@pytest.fixture
def example(tmp_path):
    for language, name in ("toml", "scooter.toml"), ("csv", "ride.csv"):
        (tmp_path / name).write_text(re.search(rf"(?s)```{language}\n(.*?)```", MANUAL)[1])
    return tmp_path / "scooter.toml"


def test_the_manuals_example_runs(example):
    run = CliRunner().invoke(main, ["run", str(example), "--duration", "45", "--json"])
    result = json.loads(run.stdout)
    first_pct = tomllib.loads(example.read_text())["plant"]["soc_pct"]
    assert max(result["final_soc_pct"]) < max(first_pct) - 0.5  # 85 As of the ride, from 2.9 Ah
    assert result["moved_ah"] > 0
    assert 30 <= result["faults"][0]["time_s"] < 35


@pytest.mark.slow
def test_the_manuals_example_balances(example):
    result = json.loads(CliRunner().invoke(main, ["run", str(example), "--json"]).stdout)
    assert result["balanced"]
    assert result["final_gap_pct"] < result["initial_gap_pct"] / 2


def test_the_manual_names_every_key(tmp_path):
    shapes = (loads.Constant, loads.Sine, loads.Steps, loads.Recorded, loads.Cycling, loads.Solar)
    shapes += (loads.Home, BmsSettings)
    tables = (PlantSettings, CellSpread, ModelError, Injection, WidenedLimits, *shapes)
    keys = {key for table in tables for key in table.model_fields} | set(KINDS)
    keys |= {field.name for field in dataclasses.fields(Result)}
    keys |= set(Server(Plant(loaded(tmp_path, SMALL), 0)).truth())
    assert {key for key in keys if not re.search(rf"[`.]{key}[`.]", MANUAL)} == set()
