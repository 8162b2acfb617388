import json

import pytest
from click.testing import CliRunner

from service.cli import main
from service.daemon.config import load_config
from service.daemon.pack import PackSettings
from service.files.errors import InputError
from sim.cli import main as sim_main
from sim.plant.scenario import load_scenario
from tests.extras import EVERY_SCENARIO

# Version 1, as first released. It must open in every later release.
CONFIG = """
version = 1
[pack]
name = "shed"
cell = "a123-26650-lfp"
capacity_ah = 100
[monitor]
channels = [[1, 2, 7, 8]]
[equalizer]
circuit = "switch-matrix"
charge_a = 2
discharge_a = 2
[limits]
charge_a = 50
discharge_a = 100
"""


@pytest.fixture
def written(tmp_path):
    def write(text=CONFIG, encoding="utf-8"):
        (tmp_path / "pack.toml").write_text(text, encoding=encoding)
        return tmp_path / "pack.toml"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_smallest_config(written, encoding):
    config = load_config(written(encoding=encoding))
    assert config.design.capacity_ah.tolist() == [100] * 4
    assert (config.control.lease_s, config.design.limits.max_cell_v) == (0.5, 3.6)


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        (
            "charge_a = 50",
            "chrage_a = 50",
            "limits.chrage_a: unknown key here; did you mean charge_a",
        ),
        ("charge_a = 50", "charge_a = nan", "limits.charge_a: should be a finite number"),
        ("charge_a = 50", "charge_a = true", "limits: charge_a should be a number"),
        ("charge_a = 50", "charge_a = 50\nmax_cell_v = 4.2", "limits: min_cell_v must be below"),
        ("charge_a = 50", "charge_a = ", "line 14"),
        ("version = 1", "version = 2", "version: should be 1"),
        ('"shed"', '"a/#"', "pack.name: 'a/#' would be part of MQTT topics"),
        ('"a123-26650-lfp"', '"lto"', "pack.cell: 'lto' is no file, family or preset"),
        ('"a123-26650-lfp"', '"other"', "give min_cell_v and max_cell_v in [limits]"),
        ('"a123-26650-lfp"\ncapacity_ah = 100', '"lfp"', "cell = 'lfp' needs capacity_ah"),
        ("= 100\n[m", "= [1, 2]\n[m", "capacity_ah has 2 values; give one, or 4"),
        ("switch-matrix", "flyback", "equalizer: 'circuit' must be one of"),
        ("[limits]", '[balancing]\nstrategy = "nash"\n[limits]', "use one of: optimal, pso"),
        ("[limits]", "[control]\ncycle_s = 0.4\n[limits]", "lease_s must be at least two cycles"),
        ("[limits]", "[control]\ncycle_s = 1\nlease_s = 3\n[limits]", "stale_s must be longer"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_remedy(written, right, wrong, complaint):
    path = written(CONFIG.replace(right, wrong))
    with pytest.raises(InputError) as refusal:
        load_config(path)
    assert str(path) in str(refusal.value) and complaint in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "seconds"), [("full-bridge-12s", 3206), ("relay-matrix-20s", 6853)]
)
def test_plan(written, name, seconds):
    path = written(CliRunner().invoke(sim_main, ["config", name]).stdout)
    soc = ",".join(map(str, load_scenario(name).plant.soc_pct))
    plan = json.loads(CliRunner().invoke(main, ["plan", str(path), "--soc", soc, "--json"]).stdout)
    assert plan["time_s"] == pytest.approx(seconds, abs=1) == plan["bound_s"]
    assert sum(step["duration_s"] for step in plan["steps"]) == pytest.approx(seconds, abs=1)
    assert plan["loss_wh"] > 0 and len(plan["final_soc_pct"]) == soc.count(",") + 1


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--soc", "1,2,3"], "--soc has 3 values"),
        (["--soc", "1,2,3,101"], "101"),
        (["--soc", "1,2,3,nan"], "finite"),
        (["--soc", "1,2,3,4", "--strategy", "best"], "'best' is unknown"),
    ],
)
def test_plan_refuses_bad_input(written, arguments, complaint):
    result = CliRunner().invoke(main, ["plan", str(written()), *arguments])
    assert result.exit_code == 2 and complaint in result.stderr


@pytest.mark.parametrize(
    ("strategy", "soc", "verdict"),
    [
        ("none", "50,50,50,90", "none moves nothing"),
        ("voltage", "50,50,50,50.1", "voltage takes 0 s"),
        ("voltage", "45,45,45,47", "voltage moves nothing"),  # under a millivolt apart
        ("voltage", "97,97,97,99", "voltage takes"),
    ],
)
def test_plan_judges_the_rivals_by_the_gap_that_they_leave(written, strategy, soc, verdict):
    arguments = ["plan", str(written()), "--soc", soc, "--strategy", strategy]
    assert verdict in CliRunner().invoke(main, arguments).stdout


def test_plan_for_a_balanced_pack_is_empty(written):
    result = CliRunner().invoke(main, ["plan", str(written()), "--soc", "50,50,50,50"])
    assert "takes 0 s in 0 steps" in result.stdout


@pytest.mark.parametrize("name", EVERY_SCENARIO)
def test_the_printed_config_of_each_scenario_loads_and_holds_no_truth(written, name):
    text = CliRunner().invoke(sim_main, ["config", name, "--pack", "p"]).stdout
    config, scenario = load_config(written(text)), load_scenario(name)
    assert config.pack.name == "p" and config.monitor == scenario.monitor
    assert ("soc_pct" in text) == scenario.plant.soc_known


def test_the_home_of_nobody_is_refused():
    with pytest.raises(ValueError, match="~nosuchuser is no user's home"):
        PackSettings(cell="~nosuchuser/cell.json")
