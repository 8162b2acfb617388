"""PyBaMM's cells, and the daemon on them."""

import os
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx

from service.cli import main as cellbalance
from service.files.cells import load_cell
from sim.campaign.harm import left_alone
from sim.cli import main
from sim.plant.scenario import BUILT_IN, load_scenario
from sim.runs.rig import simulate

slow = pytest.mark.slow
CELL_FILE = BUILT_IN["physics-lfp-8s"].with_name("prada2013.json")


def test_without_the_extra_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    monkeypatch.delitem(sys.modules, "sim.plant.cells.electrochemistry", raising=False)
    run = CliRunner().invoke(main, ["run", "physics-nmc-8s"])
    assert run.exit_code == 2 and "`physics` extra" in run.stderr


def test_a_shown_scenario_finds_its_cell_file_from_any_folder():
    assert str(CELL_FILE) in CliRunner().invoke(main, ["list", "--show", "physics-lfp-8s"]).stdout


@slow
@pytest.mark.parametrize("name", ["Chen2021", "Sulzer2019"])
def test_a_set_that_is_no_lithium_cell_is_refused(name):
    with pytest.raises(Exception, match="try Chen2020"):
        load_scenario("physics-nmc-8s").changed("test", plant={"physics": name})


@slow
def test_a_string_follows_pybamms_own_solver():
    scenario = load_scenario("physics-nmc-8s").changed(
        "test", plant={"soc_pct": [80] * 8, "spread": {"resistance_pct": 0, "capacity_pct": 0}}
    )
    cells = scenario.build_cells(np.random.default_rng(0))
    import pybamm

    assert os.environ["PYBAMM_DISABLE_TELEMETRY"] == "true" and pybamm.config.check_opt_out()
    steps = [
        "Discharge at 5 A for 1200 seconds",
        "Rest for 60 seconds",
        "Charge at 2 A for 600 seconds",
    ]
    theirs = pybamm.Simulation(
        pybamm.lithium_ion.SPMe(),
        parameter_values=pybamm.ParameterValues("Chen2020"),
        experiment=pybamm.Experiment(steps),
    ).solve(initial_soc=0.8)
    for cycle, (amperes, seconds) in zip(
        theirs.cycles, [(-5, 1200), (0, 60), (2, 600)], strict=True
    ):
        current_a = np.array([amperes] * 7 + [0.0])
        for _ in range(seconds // 5):
            cells.step(current_a, 5)
        assert cells.voltage_v(current_a)[0] == approx(cycle["Voltage [V]"].entries[-1], abs=0.003)
    moved_ah = (2 * 600 - 5 * 1200) / 3600
    assert cells.soc[[0, 7]] == approx([0.8 + moved_ah / cells.capacity_ah[0], 0.8], abs=1e-3)


@slow
def test_each_cell_has_its_own_capacity_and_resistance():
    scenario = load_scenario("physics-lfp-8s").changed(
        "test", plant={"soc_pct": [50] * 8, "spread": {"resistance_pct": 0}}
    )
    cells, current_a = scenario.build_cells(np.random.default_rng(0)), np.full(8, 92.0)
    step_v = cells.voltage_v(current_a) - cells.voltage_v(0 * current_a)
    assert step_v[4] > 1.4 * step_v[5]
    cells.step(current_a, 1)
    assert cells.soc - 0.5 == approx(92 / 3600 / np.array(scenario.plant.capacity_ah), rel=0.01)


@slow
def test_the_cell_file_is_the_output_of_its_documented_commands(tmp_path, monkeypatch):
    from sim import laboratory

    recipe = laboratory.__doc__.replace("\\\n", "")
    (command,) = re.findall(r"^ *cellbalance (fit .*prada2013.*)", recipe, re.M)
    monkeypatch.chdir(tmp_path)
    laboratory.write_logs("Prada2013", Path("logs"))
    Path("sim/scenarios").mkdir(parents=True)
    fit, _, *flags = shlex.split(command)
    logs = map(str, sorted(Path("logs").iterdir()))
    assert CliRunner().invoke(cellbalance, [fit, *logs, *flags]).exit_code == 0
    made, kept = load_cell("sim/scenarios/prada2013.json"), load_cell(str(CELL_FILE))
    assert made.tables.values == approx(kept.tables.values, rel=0.02, abs=0.002)


@slow
@pytest.mark.parametrize("seed", [1, 2])
def test_cells_of_another_batch_are_balanced_and_estimated_honestly(seed):
    result = simulate(load_scenario("physics-nmc-8s"), seed)
    assert result.initial_gap_pct == approx(14) and result.balanced and not result.faults
    assert result.final_gap_pct < 1.5 and result.soc_in_band_pct >= 90


@slow
def test_aged_cells_deliver_more_than_alone_or_under_the_voltage_rule():
    scenario = load_scenario("physics-lfp-8s")
    result, alone = simulate(scenario), left_alone(scenario, 0)
    rival = simulate(scenario.changed("rival", balancing={"strategy": "voltage"}))
    alone_pct = np.array(alone.load.discharges_as) / (36 * alone.cells.capacity_ah.mean())
    ours, theirs, none = (
        np.mean(pct[3:]) for pct in (result.discharges_pct, rival.discharges_pct, alone_pct)
    )
    assert ours > theirs + 1 > none + 2
    assert [fault["code"] for fault in result.faults] == ["cell-weak"]
