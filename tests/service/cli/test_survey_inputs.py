"""Each small log stands for a kind of fault that BMSes' logs have. All values are made up."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from service.cli import main

FOLDER = Path(__file__).parents[2] / "inputs" / "packs"
LFP = "a123-26650-lfp"
# Six cells of 100 Ah, with cell 3 six points low; and what the notes must say of each.
LIKE_THE_CONTROL = {
    "control": "",
    "current-drops-to-zero": "lone zero",
    "start-up-values": "start-up",
    "unsigned-current": "unsigned",
    "two-readings-in-a-row --pack set1": "",
    "summary-column-beside-cells": "",
    "ah-counter-and-tyres": "",
    "minus-marks-bleeding": "minus",
    "rows-grow-wider": "heading",
    "two-files-cells two-files-current": "",
    "one-frame-per-row": "",
    "unused-input-in-the-middle": "0.06 V",
    "clocks-go-back": "hour",
    "two-packs-in-one-file --column current=bms1_current_a": "",
}


def run(words, cell=LFP, capacity_ah=100, as_json=True):
    paths = {path.stem: str(path) for path in FOLDER.glob("*.csv")}
    flags = ["--cell", cell, "--capacity-ah", str(capacity_ah)] * bool(cell) + ["--json"] * as_json
    words = [paths.get(word, word) for word in words.split()]
    result = CliRunner().invoke(main, ["survey", *words, *flags], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout) if as_json else " ".join(result.stdout.split())


def named(found):
    return [(finding["code"], finding["cell"]) for finding in found["findings"]]


def under(found, cell):
    ends = [each["end_soc_pct"] for each in found["cells"]]
    return ends[0] - ends[cell - 1]


@pytest.mark.parametrize(("words", "note"), LIKE_THE_CONTROL.items())
def test_a_log_reads_as_the_control(words, note):
    found = run(words)
    assert len(found["cells"]) == 6 and named(found) == [("cell-low", 3)]
    assert under(found, 3) == pytest.approx(6, abs=0.8)
    assert found["stranded_pct"] == pytest.approx(6, abs=0.8)
    assert note in " ".join(found["notes"])
    assert found["advice"][2]["answer"] == "Yes, and resistors will do."


@pytest.mark.parametrize("words", ["control", "dead-band", "two-files-cells two-files-current"])
def test_the_low_cell_is_found_with_no_word_on_the_cells(words):
    found = run(words, cell=None)
    assert found["cell_model"] == "lfp" and named(found) == [("cell-low", 3)]
    assert abs(under(found, 3) - 6) < 2 * found["cells"][2]["relative_sigma_pct"]
    assert found["usable_ah"] is None


def test_a_small_load_from_full_is_no_wrong_pack():
    found = run("small-load-from-full", capacity_ah=280)
    assert named(found) == [("cell-low", 2)]
    assert abs(under(found, 2) - 6) < found["cells"][1]["relative_sigma_pct"] < 1.5


def test_charge_that_left_in_the_dead_band_is_told():
    found = run("dead-band")
    assert named(found) == [("cell-low", 3)] and under(found, 3) == pytest.approx(6, abs=0.8)
    [note] = [note for note in found["notes"] if "dead band" in note]
    assert " left " in note and float(note.split()[1]) == pytest.approx(2 * 18, rel=0.1)


def test_a_bms_that_bleeds_is_no_finding():
    assert not run("bms-bleeds-at-the-top", capacity_ah=50)["findings"]


def test_a_cell_at_zero_is_an_alarm_with_no_advice_to_charge_beside_it():
    found = run("cell-falls-to-zero")
    assert named(found)[0] == ("open-wire", 5) and found["findings"][0]["alarm"]
    assert "0 V from 61 min into the log to the end" in found["findings"][0]["detail"]
    said = run("cell-falls-to-zero", as_json=False)
    assert said.index("dangerous? Yes.") < said.index("Which cell") and not found["log_next"]
    assert "a charge until" not in said and "balancing cures" not in said


def test_one_pulse_names_a_resistive_cell():
    found = run("one-pulse-bad-cell", capacity_ah=50)
    assert named(found) == [("cell-resistance", 5)]
    mohm = [cell["resistance_mohm"] for cell in found["cells"]]
    assert mohm[4] == pytest.approx(192 / 6, rel=0.15) and mohm[0] == pytest.approx(
        12 / 6, rel=0.25
    )


def test_a_loose_tap_is_named_and_the_rest_is_as_the_control():
    found = run("loose-sense-wire")
    assert named(found) == [("reading-shifted", 4), ("cell-low", 3)]
    assert "between cells 4 and 5" in found["findings"][0]["detail"]
    assert "8 times" in found["findings"][0]["detail"]
    assert under(found, 3) == pytest.approx(6, abs=0.8)


def test_half_the_cells_may_be_behind():
    found = run("half-the-cells-run-ahead", capacity_ah=280)
    assert sorted(named(found)) == [("cell-low", 3), ("cell-low", 4)]
    assert under(found, 3) == pytest.approx(12, abs=2)
    assert "at least" in found["findings"][0]["detail"]


def test_a_short_drive_gives_no_capacity():
    told = "short-drive-after-a-gap", "nissan-leaf-2013-lmo", 66
    found = run(*told)
    assert found["usable_ah"] is None and not found["findings"]
    assert "cannot give the capacity" in run(*told, as_json=False)


def test_a_leak_at_rest_comes_before_any_balancer():
    found = run("leak-at-rest", "panasonic-18650pf-nca", 50)
    assert named(found) == [("cell-leaking", 3)]
    assert found["trend"][-1]["leak_pct_per_day"][2] == pytest.approx(4.8, rel=0.2)
    assert found["advice"][2]["answer"] == "See to cell 3 first."
