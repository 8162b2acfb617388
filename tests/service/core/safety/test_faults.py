import re
from math import nan
from pathlib import Path

import numpy as np
import pytest

from drivers.monitors.interface import Finding, Problem
from service.core.safety.faults import FAULTS, Symptom
from service.core.safety.headroom import Headroom
from service.core.safety.limits import Limits, LimitSettings
from service.core.safety.symptoms import symptoms
from service.core.safety.tracker import FaultTracker, detail_of
from service.files.cells import load_cell
from tests.service.core.safety.readings import LIMITS, MATRIX, reading


@pytest.mark.parametrize(
    ("seen", "expected"),
    [
        ({}, {}),
        ({"volts": [3.7, 4.25, 3.7, 3.7]}, {"overvoltage": "cell 2 is at 4.250 V"}),
        ({"volts": [3.7, 3.7, 3.7, 2.4]}, {"undervoltage": "cell 4 is at 2.400 V"}),
        ({"heat": [25, 60]}, {"overtemperature": "thermistor 2 reads 60 °C"}),
        ({"heat": [-5]}, {"undertemperature": "thermistor 1 reads -5 °C"}),
        ({"heat": [nan]}, {"thermistor-lost": "thermistor 1 gives no reading"}),
        ({"load_a": 5.1}, {"overcurrent": "the pack carries +5.1 A"}),
        ({"load_a": -10.1}, {"overcurrent": "the pack carries -10.1 A"}),
        ({"current_age_s": 0.6}, {"current-sensor-lost": "no valid reading of the pack current"}),
        ({"interval_s": 0.7}, {"daemon-stalled": "0.70 s between two cycles"}),
        ({"can_problem": "bus-off"}, {"can-link": "bus-off"}),
        ({"silent": "board 3"}, {"board-silent": "nothing from board 3"}),
        ({"heat": [nan], "findings": (Finding(Problem.NO_ANSWER, "cut"),)}, {"spi-link": "cut"}),
    ],
)
def test_symptoms(seen, expected):
    found = symptoms(reading(**seen), LIMITS, lease_s=0.5)
    assert {code: detail for code, detail, *_ in found} == expected


def codes(tracker, seen, time_s):
    return [fault.code for fault in tracker.update([Symptom(c, "seen") for c in seen], time_s)]


def test_a_fault_is_debounced_and_then_held():
    tracker = FaultTracker(0.0)
    assert not codes(tracker, ["overvoltage"], 10.0)
    assert not codes(tracker, [], 10.2)
    assert not codes(tracker, ["overvoltage"], 10.4)
    assert codes(tracker, ["overvoltage"], 10.8) == ["overvoltage"]
    assert codes(tracker, [], 15.7) == ["overvoltage"]
    assert not codes(tracker, [], 15.9)


def test_links_are_given_time_to_come_up():
    tracker = FaultTracker(100.0)
    assert not codes(tracker, ["can-link"], 101.9)
    assert codes(tracker, ["can-link"], 102.1) == ["can-link"]


def test_a_latched_fault_ends_only_by_command_and_only_once_its_cause_is_gone():
    tracker = FaultTracker(0.0)
    codes(tracker, ["open-wire"], 10.0)
    assert [fault.code for fault in tracker.clear()] == ["open-wire"]
    assert codes(tracker, [], 1e6) == ["open-wire"]
    assert tracker.clear() == [] and not tracker.active


def test_only_latching_faults_are_restored():
    tracker = FaultTracker(0.0)
    saved = ("board-stuck", "overvoltage", "spi-link", "of-a-later-release")
    tracker.restore([Symptom(code, "") for code in saved], 0.0)
    assert codes(tracker, [], 100.0) == ["board-stuck", "overvoltage"]


@pytest.mark.parametrize(("every_s", "left"), [(60, ["overvoltage"]), (86_400, [])])
def test_a_fault_that_keeps_returning_latches(every_s, left):
    tracker = FaultTracker(0.0)
    for time_s in (10, 10 + every_s, 10 + 2 * every_s):
        assert not tracker.active
        codes(tracker, ["overvoltage"], time_s)
        assert codes(tracker, ["overvoltage"], time_s + 1) == ["overvoltage"]
        codes(tracker, [], time_s + 30)
    assert codes(tracker, [], 1e6) == left


def test_each_cell_has_a_warning_of_its_own():
    faults = FaultTracker(0.0).update([Symptom("cell-weak", "", cell) for cell in (2, 7)], 1.0)
    assert [fault.cell for fault in faults] == [2, 7]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [({"max_cell_v": 4.2}, "within 1.80 to 3.70 V"), ({"min_c": 60}, "min_c must be below")],
)
def test_limits_that_do_not_suit_the_cell_are_refused(keys, complaint):
    with pytest.raises(ValueError, match=complaint):
        Limits.of(LimitSettings(charge_a=1, discharge_a=1, **keys), load_cell("a123-26650-lfp"))


def test_limits_default_to_the_cells():
    limits = Limits.of(LimitSettings(charge_a=1, discharge_a=1), load_cell("a123-26650-lfp"))
    assert (limits.min_cell_v, limits.max_cell_v) == (2.0, 3.6)


def test_unlimited_headroom_trims_nothing():
    flat_out = np.ones(8)
    assert Headroom.unlimited(4).allows(MATRIX, MATRIX.rating(np.full(4, 3.7)), flat_out)


def test_channels_that_want_nothing_get_nothing_when_others_are_trimmed():
    room, wanted = Headroom(1.0, 1.0, np.full(4, 9.0), np.full(4, 9.0)), np.eye(8)[1]
    levels = room.allot(MATRIX, MATRIX.rating(np.full(4, 3.7)), wanted, range(8))
    assert levels == pytest.approx(wanted / 2)


def fault_table():
    lines = [
        "| Code | Condition | Debounce | Severity | Ends | Remedy |",
        "|---|---|---|---|---|---|",
    ]
    for code, rule in FAULTS.items():
        ends = "latches" if rule.latches else f"{rule.hold_s:g} s after"
        ends += "; latches if it returns" * rule.latches_on_return
        cells = f"`{code}`", rule.threshold, f"{rule.debounce_s:g} s", rule.severity.value, ends
        lines.append(f"| {' | '.join(cells)} | {rule.remedy} |")
    return "\n".join(lines) + "\n"


def test_the_manuals_table_is_the_codes():
    page = (Path(__file__).parents[4] / "docs/reference/faults.md").read_text(encoding="utf-8")
    table = re.search(r"^\| Code \|.*?\n(?=\n)", page, re.DOTALL | re.MULTILINE)[0]
    assert table == fault_table(), f"put this in docs/reference/faults.md:\n\n{fault_table()}"


@pytest.mark.parametrize(("way", "latched"), [(1, False), (0, True), (-1, True)])
def test_an_overvoltage_that_the_charger_brings_about_never_latches(way, latched):
    high = symptoms(reading(volts=[3.7, 4.3, 3.7, 3.7]), LIMITS, 0.5, way)
    tracker = FaultTracker(0.0)
    for time_s in range(10, 100):
        tracker.update(high * (time_s % 20 < 15 and time_s % 20 > 9), time_s)
    assert any(fault.latched for fault in tracker.active) == latched


def test_a_warning_from_before_a_restart_stands_for_its_hold_and_returns_still_count():
    tracker = FaultTracker(0.0)
    tracker.hold([Symptom("cell-weak", "seen", 3), Symptom("gone", "")], {"board-fault": 2}, 0.0)
    (weak, board) = tracker.update([Symptom("board-fault", "seen")], 599.0)
    assert (weak.cell, weak.resumed, board.latched) == (3, True, True)
    assert tracker.update([], 600.0) == (board,)


def test_only_a_latch_or_a_long_hold_and_the_recent_returns_are_saved():
    tracker = FaultTracker(0.0)
    tracker.update([Symptom("board-fault", "seen")], 10.0)
    tracker.update([], 50.0)
    assert tracker.returns == {"board-fault": 1}
    seen = [Symptom(code, "seen") for code in ("wiring", "monitor-hot", "can-link")]
    faults = tracker.update(seen, 2000.0)
    assert [fault.outlasts_restart for fault in faults] == [True, True, False]
    assert tracker.returns == {"board-fault": 0}


def test_a_warnings_figure_follows_the_estimate_and_a_faults_stays():
    tracker = FaultTracker(0.0)
    for now_s, detail in enumerate(["first", "later"]):
        tracker.update([Symptom("cell-weak", detail, 2), Symptom("wiring", detail, 3)], now_s)
    said = {fault.code: detail_of(fault, tracker.details) for fault in tracker.active}
    assert said == {"cell-weak": "later", "wiring": "first"}
