"""A pack in use is judged by what it delivers."""

import json
import re

import pytest
from click.testing import CliRunner

from sim.cli import main
from sim.comparison.runs import usual_strategies
from sim.comparison.table import summarise
from sim.plant.scenario import load_scenario
from tests.sim.comparison.made_up import comparison, result, surveyed

# A discharge takes under a minute.
SMALL = """
duration_s = 150
[pack]
cell = "panasonic-18650pf-nca"
capacity_ah = 0.1
time_compression = 400
[monitor]
channels = [[1, 2, 7, 8]]
[equalizer]
circuit = "switch-matrix"
charge_a = 1
discharge_a = 1
[limits]
charge_a = 50
discharge_a = 50
stale_s = 1.5
[control]
cycle_s = 0.5
lease_s = 2.5
[plant]
soc_pct = [90, 90, 90, 90]
capacity_ah = [0.1, 0.09, 0.1, 0.1]
report_period_s = 0.25
[[load]]
shape = "cc-cv"
charge_a = 8
discharge_a = 6
top_v = 4.1
bottom_v = 3.3
"""


@pytest.fixture
def invoke(tmp_path):
    def invoke(command, *args):
        (tmp_path / "small.toml").write_text(SMALL)
        run = CliRunner().invoke(main, [command, str(tmp_path / "small.toml"), *map(str, args)])
        assert run.exit_code == 0
        return run.stdout

    return invoke


@pytest.mark.slow
def test_three_strategies_run_to_the_end_under_the_bound(invoke, tmp_path):
    output = json.loads(invoke("compare", "--json", "--report", tmp_path / "report.html"))
    delivered = output["delivered_pct"]
    assert list(delivered) == ["none", "voltage", "optimal"]
    assert [run["cycles"] for run in output["runs"]] == [300] * 3
    assert delivered["none"] < max(delivered.values()) < output["bound_pct"] < 100
    assert output["loss_pct"]["none"] == 0 < output["loss_pct"]["voltage"]
    assert "energy lost in each cycle" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_run_says_what_was_delivered_and_lost(invoke):
    text = invoke("run", "--strategy", "none")
    assert text.startswith("none: cycled for 150 s; discharges finished: 2\n")
    assert re.search(r"(?m)^delivered  [78]\d\.\d % .*\n.*\nlost       0.00 % of the 2\.", text)


@pytest.mark.parametrize(
    ("name", "cycling", "expected"),
    [
        ("full-bridge-12s", False, "optimal pso mean-difference circulation one-way"),
        ("tree-8s", True, "none optimal"),
    ],
)
def test_the_usual_strategies(name, cycling, expected):
    assert usual_strategies(load_scenario(name), cycling) == expected.split()


def test_the_table_leaves_out_the_first_three_discharges_and_the_time_to_balance():
    seeds = [
        result(discharges_pct=[10, 10, 99, 80, 82], delivered_wh=100, balanced=False),
        result(discharges_pct=[10, 10, 10, 85], delivered_wh=200, final_gap_pct=9),
    ]
    summary = summarise(comparison(seeds, cycling=True, bounds_pct=[[90] * 5, [92] * 5]))
    assert summary.bound.cells[:2] == ["91.0", "91.0"]
    assert summary.rows[0].cells == ["83.0", "92.0", "4", "1.50", "1.00", "12"]
    assert [note.label for note in summary.rows[0].notes] == ["too short to tell"]


def test_strategies_are_scored_on_the_discharges_that_all_of_them_finished():
    alone = result(strategy="none", discharges_pct=[72, 71, 70, 60])
    planned = result(discharges_pct=[75, 81, 83])
    rows = summarise(comparison([alone], [planned], scenario=surveyed(), cycling=True)).rows
    assert [row.cells[0] for row in rows] == ["70.0", "83.0"]


def test_a_long_run_leaves_out_its_climb_and_gives_real_units():
    late = result(discharges_pct=[70, 72, 74, 76, 78, 80, *[82] * 6], loss_wh=0.5)
    summary = summarise(comparison([late], scenario=surveyed(), cycling=True))
    assert (summary.rows[0].cells[0], summary.rows[0].cells[3]) == ("82.0", "20.0")
    assert summary.rows[0].notes == []
    assert "cycled for 35 hours" in summary.setting


def test_a_run_too_short_for_a_discharge_says_so():
    summary = summarise(comparison([result(discharges_pct=[])], cycling=True))
    assert summary.rows[0].cells[:3] == ["-", "-", "0"]
    assert "longer --duration" in summary.legend and "no bound" in summary.legend
