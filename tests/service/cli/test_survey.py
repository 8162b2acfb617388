import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from service.cli import main
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.runs.rig import simulate
from tests.service.lab.survey.plant_logs import SAMPLE

START = "".join(SAMPLE.read_text().splitlines(keepends=True)[:40])
NCA = "--cell", "panasonic-18650pf-nca", "--capacity-ah", "50"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*flags, text=START, name="log.csv", cell=NCA):
        Path(name).write_text(text)
        return CliRunner().invoke(main, ["survey", name, *cell, *flags], catch_exceptions=False)

    return run


def test_the_table_and_the_answers(run):
    lines = run().stdout.splitlines()
    assert lines[0].startswith("8 cells, 38 rows over 37 min")
    assert lines[2].startswith("Is anything dangerous?")
    assert [line.split()[0] for line in lines if line.endswith("  low")] == ["2"]
    assert any(line.startswith("Stranded") for line in lines)


def test_the_scenario_is_the_pack_that_the_json_describes(run):
    found = json.loads(run("--json", "--scenario", "pack.toml", text=SAMPLE.read_text()).stdout)
    scenario = load_scenario("pack.toml")
    cells = Plant(scenario, seed=0).pack.cells

    def column(key):
        return np.array([cell[key] for cell in found["cells"]])

    assert column("cell").tolist() == list(range(1, 9))
    assert column("start_soc_pct") == pytest.approx([70, 54, 71, 67, 70, 69, 71, 70], abs=5)
    assert (column("relative_sigma_pct") > 0).all()
    assert 100 * cells.soc == pytest.approx(column("end_soc_pct"), abs=0.01)
    assert 40 * cells.capacity_ah == pytest.approx(column("capacity_ah"), rel=0.001)
    assert 1000 * cells.r0_ohm == pytest.approx(column("resistance_mohm"), rel=0.3)
    parts_pct = found["passive_pct"] + found["active_only_pct"]
    assert found["stranded_pct"] == pytest.approx(parts_pct, abs=0.01)
    assert simulate(scenario, duration_s=20).cycles == 40


def test_a_scenario_is_replaced_only_until_it_is_edited(run):
    assert run("--scenario", "pack.toml").exit_code == 0
    assert run("--scenario", "pack.toml").exit_code == 0
    path = Path("pack.toml")
    for text in path.read_text().replace("switch-matrix", "passive"), "version = 1\n":
        path.write_text(text)
        result = run("--scenario", "pack.toml")
        assert (result.exit_code, result.stdout, path.read_text()) == (2, "", text)
        assert "choose another name, or delete it first" in result.stderr


def test_the_page_keeps_text_as_text_and_fetches_nothing(run):
    assert run("--report", "page.html", name="<b>{x}$a^$.csv").exit_code == 0
    page = Path("page.html").read_text()
    assert "&lt;b&gt;{x}$a^$.csv" in page
    assert "<b>" not in page
    assert "src=" not in page
    assert set(re.findall(r'href="(.{0,5})', page)) <= {"data:"} | set(
        re.findall(r'"(#....)', page)
    )


def test_a_log_of_another_chemistry_accuses_no_cell_and_gives_no_scenario(run):
    result = run("--json", "--scenario", "pack.toml", cell=("--cell", "a123-26650-lfp"))
    assert {finding["cell"] for finding in json.loads(result.stdout)["findings"]} == {None}
    assert result.exit_code == 2
    assert not Path("pack.toml").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--report", "log.csv"], "would overwrite"),
        (["--scenario", "other.csv"], "ends in .toml"),
        (["--report", "absent/page.html"], "no folder"),
        (["--capacity-ah", "nan"], "not a finite number"),
    ],
)
def test_bad_flags_are_refused_and_nothing_is_lost(run, flags, cause):
    result = run(*flags)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr
    assert Path("log.csv").read_text() == START


@pytest.mark.parametrize(
    "told",
    [
        [],
        ["--capacity-ah=50"],
        ["--cell=panasonic-18650pf-nca"],  # whose own capacity is 2.8 Ah
        ["--cell=other", "--min-cell-v=2.5", "--max-cell-v=4.2"],
    ],
)
def test_nothing_need_be_said_of_the_cell(run, told):
    result = run("--json", text=SAMPLE.read_text(), cell=told)
    capacity_ah = json.loads(result.stdout)["cells"][0]["capacity_ah"]
    # Under `other`, nothing says how far from empty the log came.
    assert capacity_ah == (None if "--cell=other" in told else pytest.approx(50, rel=0.1))
    named = {
        (finding["code"], finding["cell"]) for finding in json.loads(result.stdout)["findings"]
    }
    assert named == {("cell-low", 2), ("cell-weak", 4), ("cell-resistance", 7)}


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        (["--max-cell-v=4.3"], "only for --cell other"),
        (["--cell=nmc", "--scenario=pack.toml"], "cannot give the capacity; give --capacity-ah"),
        (["--cell=other", "--capacity-ah=50"], "give --min-cell-v and --max-cell-v"),
        (["--cell=other", "--capacity-ah=50", "--min-cell-v=4", "--max-cell-v=3"], "in that order"),
        (["--cell=nmc", "--capacity-ah=50", "--max-cell-v=4.3"], "only for --cell other"),
    ],
)
def test_a_family_says_what_else_it_needs(run, cell, cause):
    result = run(cell=cell)
    assert result.exit_code == 2 and cause in result.stderr


def test_a_cell_without_a_reading_is_named(run):
    rows = "".join(f"{10 * row},0,3.7,65.535,3.7\n" for row in range(5))
    result = run(text=f"time_s,current_a,cell_1_v,cell_2_v,cell_3_v\n{rows}")
    assert result.exit_code == 0
    assert "left out input 2" in result.stderr


def test_two_rows_of_two_cells_are_enough(run):
    text = "time_s,current_a,cell_1_v,cell_2_v\n0,0,3.7,3.8\n1,0,3.7,3.8\n"
    first, second = json.loads(run("--json", "--report", "page.html", text=text).stdout)["cells"]
    assert first["end_soc_pct"] < second["end_soc_pct"]
    assert first["resistance_mohm"] is None
