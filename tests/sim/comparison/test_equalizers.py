"""The usual equalizers on a surveyed pack."""

import json

import pytest
from click.testing import CliRunner

from service.files.errors import InputError
from service.lab.usual_hardware import channels
from sim.cli import main
from sim.comparison.equalizers import candidates
from sim.runs.rig import simulate
from tests.sim.comparison.made_up import surveyed, surveyed_toml

USUAL = ["none", "resistors", "dc2100b", "switch-matrix"]


def names(scenario):
    return [candidate.name for candidate in candidates(scenario)[0]]


@pytest.mark.parametrize("cells", [4, 7, 13, 17, 96, 192])
def test_each_fits_a_pack_of_any_length(cells):
    assert names(surveyed([0.5] * cells)) == USUAL


def test_each_starts_without_a_fault_on_two_unequal_boards():
    for candidate in candidates(surveyed([0.5] * 13))[0]:
        assert simulate(candidate.scenario, duration_s=20).faults == []


def test_the_wiring_is_that_of_the_boards_manual():
    assert channels(5) == [[2, 3, 4, 5, 6]]
    assert channels(7) == [[4, 5, 6, 9, 10, 11, 12]]
    assert channels(19) == [[2, 3, 4, 5, 6, 8, 9, 10, 11, 12], [3, 4, 5, 6, 8, 9, 10, 11, 12]]


@pytest.mark.parametrize(
    ("cells", "capacity_ah", "why"),
    [(2, 50, "4 to 192 cells"), (193, 50, "this pack has 193"), (8, 2.8, "cannot be turned down")],
)
def test_a_board_that_does_not_fit_is_left_out_with_the_reason(cells, capacity_ah, why):
    fitted, unfit = candidates(surveyed([0.5] * cells, capacity_ah=capacity_ah))
    assert len(fitted) == 3
    assert why in unfit["dc2100b"]


@pytest.mark.parametrize(
    ("equalizer", "place"),
    [
        ({"circuit": "passive", "resistance_ohm": 100, "heat_w": 2}, 2),
        ({"circuit": "ltc3300", "efficiency": 0.7}, 3),
        ({"circuit": "switch-matrix", "charge_a": 3, "discharge_a": 3}, 4),
    ],
)
def test_the_owner_edits_one_table_to_add_an_equalizer(equalizer, place):
    own = surveyed(tables={"equalizer": equalizer})
    assert names(own) == [*USUAL[:place], "own", *USUAL[place:]]


def test_a_key_left_from_another_circuit_gets_no_false_hint():
    left = {"circuit": "passive", "resistance_ohms": 33, "heat_w": 5, "charge_a": 1}
    with pytest.raises(InputError, match="charge_a: unknown key here; remove it") as caught:
        surveyed(tables={"equalizer": left})
    assert "did you mean resistance_ohm?" in str(caught.value)


@pytest.mark.slow
def test_resistors_are_enough_for_matched_cells_of_which_one_is_high(tmp_path):
    (pack := tmp_path / "pack.toml").write_text(surveyed_toml([0.6, 0.6, 0.68]))
    command = ["compare", str(pack), "--equalizers", "--json", "--report", str(tmp_path / "a.html")]
    run = CliRunner().invoke(main, command, catch_exceptions=False)
    output = json.loads(run.stdout)
    margins_ah = {margin["over"]: margin["margin_ah"] for margin in output["margins"]}
    assert (output["winner"], output["final"]) == ("resistors", True)
    # The high cell strands 8 % of 50 Ah, and 0.13 A takes 31 hours to bleed that.
    assert margins_ah == pytest.approx({"switch-matrix": 0, "none": 4}, abs=0.4)
    resistors = output["equalizers"][1]
    assert 31 < resistors["settled_h"] < 100
    assert resistors["delivered_wh"] / resistors["delivered_ah"] == pytest.approx(
        3 * 3.65, rel=0.03
    )
    assert "resistors: done" in run.stderr
    assert "Best: resistors" in (tmp_path / "a.html").read_text(encoding="utf-8")
