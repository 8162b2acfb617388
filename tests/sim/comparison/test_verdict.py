"""Which equalizer wins, from figures written by hand. A point is 0.5 Ah and 15 Wh."""

import pytest

from sim.comparison import settling, words
from sim.comparison.payload import payload
from sim.comparison.table import print_table
from tests.sim.comparison.made_up import cycled, surveyed

ALONE = [72] + [70] * 8


def said(comparison):
    answer = words.answer(comparison)
    return " ".join([answer.headline, *answer.details])


@pytest.mark.parametrize(
    ("last_pct", "state"),
    [
        ([80, 80.27, 80, 80, 80, 80], "settled"),
        ([85.8, 85.5, 85.0, 85.7, 85.2, 85.8], "settled"),
        ([77.1, 78.5, 78.5, 78.5, 78.5, 78.5], "still rising"),
        ([70, 70, 70.27, 70.27, 70.27, 70.54], "still rising"),
        ([70, 70, 71.4, 71.9, 72.7, 73.8], "still rising"),
        ([70, 69.5, 69, 68.5], "still falling"),
        ([80, 80, 80], "too short to tell"),
    ],
)
def test_a_slow_or_uneven_climb_is_told_from_scatter(last_pct, state):
    assert settling.state(last_pct, step=0.27) == state


def test_a_run_outlasts_the_cycles_in_which_the_daemon_only_learns():
    assert not settling.has_settled([70] * 8, 0.27)
    assert settling.has_settled([70] * 9, 0.27)


def test_the_time_to_settle_ignores_a_lone_dip_and_a_pass_on_the_way_down():
    assert settling.arrival([70, 80, 80, 77, 80, 80], [80], 0.27) == 1
    assert settling.arrival([84, 80, 76, 78, 80, 80], [80], 0.27) == 4


def test_a_clear_winner_has_its_margins_and_its_time():
    found = cycled(none=ALONE, resistors=[72, 74, 76, *[78] * 6], matrix=[75, *[84] * 8])
    assert said(found) == (
        "Best: matrix. A discharge gives 42.0 Ah (1,260 Wh), after 24 hours of cycling. That is "
        "3.0 Ah (90 Wh) more than with resistors, and 7.0 Ah (210 Wh) more than with none."
    )
    output = payload(found)
    assert (output["winner"], output["final"]) == ("matrix", True)
    assert [(m["over"], m["margin_ah"]) for m in output["margins"]] == [
        ("resistors", 3),
        ("none", 7),
    ]
    assert [each["settled_h"] for each in output["equalizers"]] == [24, 48, 24]


@pytest.mark.parametrize(
    ("matrix_pct", "winner"),
    [([87.3] * 9, "resistors"), ([88] * 9, "matrix"), ([86, 90] * 5, "resistors")],
)
def test_within_the_noise_the_simplest_wins(matrix_pct, winner):
    text = said(cycled(none=ALONE, resistors=[87] * 9, matrix=matrix_pct))
    assert text.startswith(f"Best: {winner}.")
    assert ("within the noise" in text) == (winner == "resistors")


def test_a_pack_that_needs_nothing_is_sold_nothing():
    assert payload(cycled(none=[87] * 9, matrix=[87.1] * 9))["winner"] == "none"


def test_a_rival_that_is_still_rising_leaves_the_result_open(capsys):
    found = cycled(none=ALONE, resistors=[70 + n / 4 for n in range(40)], matrix=[87] * 9)
    assert said(found).startswith("No final result.")
    output = payload(found)
    resistors = output["equalizers"][1]
    assert (output["final"], resistors["state"]) == (False, "still rising")
    assert resistors["settled_h"] is None
    print_table(found)
    assert "! resistors: still rising" in capsys.readouterr().out


def test_a_pack_that_is_sliding_is_not_as_good_as_one_that_holds():
    sliding = [88.6 - n / 4 for n in range(9)]
    assert payload(cycled(none=sliding, resistors=[87.4] * 9))["winner"] == "resistors"


def test_a_small_and_a_resistive_cell_are_named_with_their_remedies():
    pack = surveyed([0.5] * 4, capacity_ah=[50, 44, 50, 50], resistance_ohm=[2e-3] * 3 + [5e-3])
    small, resistive = words.findings(cycled(pack, none=ALONE))
    assert small.startswith("Cell 2 holds 12 % less")
    assert resistive.startswith("Cell 4 has 2.5 times") and "busbars" in resistive
    assert words.findings(cycled(none=ALONE)) == []
