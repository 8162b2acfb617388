"""One case for each rule of the gate. test_mutants.py runs them against broken gates."""

from math import nan

import numpy as np
import pytest

from service.core.circuits.inductor_pairs import InductorPairSettings, Tree
from service.core.circuits.passive import Passive, PassiveSettings
from service.core.safety import gate
from service.core.safety.tracker import Fault
from tests.service.core.safety.readings import CELL_OHM, LIMITS, MATRIX, reading

DISCHARGE_1, CHARGE_1, CHARGE_2 = 0, 1, 3
TREE = Tree(InductorPairSettings(circuit="tree", peak_a=1), 4)
ROOT_UP, ROOT_DOWN, FIRST_UP, FIRST_DOWN = range(4)
BLEED = Passive(
    PassiveSettings(circuit="passive", resistance_ohm=33, heat_w=1.2), np.zeros(4, int), 4.2
)


def admitted(wanted, circuit=MATRIX, faults=(), ohm=CELL_OHM, hold="", **seen):
    levels = circuit.off()
    levels[list(wanted)] = list(wanted.values())
    keeper = gate.Gate(circuit, LIMITS)
    raised = tuple(Fault(code, 0.0, "") for code in faults)
    levels = keeper.admit(levels, keeper.permit(reading(**seen), raised, ohm, hold=hold))
    return {int(channel): levels[channel] for channel in np.flatnonzero(levels)}


ON = {CHARGE_1: 1.0}
CASES = {
    "a healthy pack": (ON, {}, ON),
    "a warning": (ON, {"faults": ["daemon-stalled"]}, ON),
    "a fault": (ON, {"faults": ["open-wire"]}, {}),
    "an alarm behind a warning": (ON, {"faults": ["overcurrent", "board-stuck"]}, {}),
    "old voltages": (ON, {"cell_age_s": 0.51}, {}),
    "frames that waited out a stall": (ON, {"interval_s": 0.51}, {}),
    "untested monitors": (ON, {"diagnosed": False}, {}),
    "an old current": (ON, {"current_age_s": 0.51}, {}),
    "a hold": (ON, {"hold": "a load is on"}, {}),
    "no trend of the load": (ON, {"ahead_a": (nan, nan)}, {}),
    "a held voltage, read before the current began": (
        ON,
        {"volts": [4.13, 3.7, 3.7, 3.7], "balance_a": [2, 0, 0, 0], "sampled_a": 0.0},
        {CHARGE_1: 0.05 / 0.0575 / (2 - 2 * 4.13 / 15.23 / 0.8)},
    ),
    "a resistance too small to taper by": (
        ON,
        {"volts": [4.155, 3.7, 3.7, 3.7], "ohm": CELL_OHM / 100},
        {CHARGE_1: 0.025 / (0.05 / 2 + 0.3 * 0.00025) / (2 - 2 * 4.155 / 15.255 / 0.8)},
    ),
    "an old status": (ON, {"age_s": 0.51}, {}),
    "another cell too high": ({CHARGE_1: 1.0}, {"volts": [3.7, 3.7, 4.21, 3.7]}, {}),
    "another cell too low": ({DISCHARGE_1: 1.0}, {"volts": [3.7, 3.7, 2.49, 3.7]}, {}),
    "an unknown voltage": (ON, {"volts": [3.7, nan, 3.7, 3.7]}, {}),
    "too hot": (ON, {"heat": [25, 55.1]}, {}),
    "too cold": (ON, {"heat": [25, -0.1]}, {}),
    "an unknown temperature": (ON, {"heat": [25, nan]}, {}),
    "a level that is no number": ({CHARGE_1: 1.0, CHARGE_2: nan}, {}, {}),
    "more than flat out": ({CHARGE_1: 3.0}, {"load_a": -2}, ON),
    "a negative level": ({CHARGE_1: -1.0}, {}, {}),
    "two cells on one matrix": ({CHARGE_1: 0.5, CHARGE_2: 0.5}, {}, {}),
    # 5 A less a load of 4 A leaves half of the converter's 2 A.
    "a charging load": (ON, {"load_a": 4}, {CHARGE_1: 0.5}),
    "a rising load": (ON, {"load_a": 3, "ahead_a": (3, 4.5)}, {CHARGE_1: 0.25}),
    "a discharging load": ({DISCHARGE_1: 1.0}, {"load_a": -9}, {DISCHARGE_1: 0.5}),
    "a load past the limit": (ON, {"load_a": 6}, {}),
    # 25 mV below the taper's end, over twice 25 mΩ and 7.5 that may be hidden.
    # A cell's net share is 1 - 1/(4 η).
    "a cell near the top": (
        ON,
        {"volts": [4.155] * 4},
        {CHARGE_1: 25 / 57.5 / (2 * (1 - 1 / 3.2))},
    ),
    "one that balancing has lifted there": (
        ON,
        {"volts": [4.18] * 4, "balance_a": [0.5, 0, 0, 0]},
        {CHARGE_1: 0.5 * (1 - 7.5 / 57.5) / (2 * (1 - 1 / 3.2))},
    ),
    "a cell near the bottom": (
        {DISCHARGE_1: 1.0},
        {"volts": [2.575] * 4},
        {DISCHARGE_1: 25 / 57.5 / (2 * (1 - 0.8 / 4))},
    ),
    "one that balancing has lowered there": (
        {DISCHARGE_1: 1.0},
        {"volts": [2.55] * 4, "balance_a": [-0.4, 0, 0, 0]},
        {DISCHARGE_1: 0.4 * (1 - 7.5 / 57.5) / 1.6},
    ),
    # 37.5 mΩ of the leads may be the cell's own, so 1 A may have taken it 37.5 mV too far.
    "leads that may hide a high cell": (
        ON,
        {"volts": [4.18] * 4, "balance_a": [1, 0, 0, 0], "lead_ohm": 0.06},
        {CHARGE_1: (1 - 37.5 / 87.5) / (2 * (1 - 1 / 3.2))},
    ),
    # 20 mV at the full 2 A is 10 mΩ, beside the taper's own 25.
    "even where the config's resistance is far too low": (
        ON,
        {"volts": [4.18] * 4, "balance_a": [1, 0, 0, 0], "lead_ohm": 0.06, "ohm": CELL_OHM / 25},
        {CHARGE_1: (1 - 10 / 35) / (2 * (1 - 1 / 3.2))},
    ),
    "or a low one": (
        {DISCHARGE_1: 1.0},
        {"volts": [2.55] * 4, "balance_a": [-1, 0, 0, 0], "lead_ohm": 0.06},
        {DISCHARGE_1: (1 - 37.5 / 87.5) / 1.6},
    ),
    "a full bystander": ({DISCHARGE_1: 1.0}, {"volts": [3.7, 4.19, 3.7, 3.7]}, {}),
    "the full cell itself": (
        {DISCHARGE_1: 1.0},
        {"volts": [4.19, 3.7, 3.7, 3.7]},
        {DISCHARGE_1: 1},
    ),
    "the empty cell itself": (ON, {"volts": [2.51, 3.7, 3.7, 3.7]}, ON),
    # Mean current goes with the square of the peak, and the root has taken 1 A of the 1.5 left.
    "discharge peaks that add up": (
        {ROOT_UP: 1.0, FIRST_UP: 1.0},
        {"circuit": TREE, "load_a": -8.5},
        {ROOT_UP: 1.0, FIRST_UP: 0.25},
    ),
    "charge peaks that add up": (
        {ROOT_DOWN: 1.0, FIRST_DOWN: 1.0},
        {"circuit": TREE, "load_a": 3.5},
        {ROOT_DOWN: 1.0, FIRST_DOWN: 0.25},
    ),
    "both ways at once": ({ROOT_UP: 1.0, ROOT_DOWN: 1.0}, {"circuit": TREE}, {}),
    "two resistors": ({0: 1.0, 1: 1.0}, {"circuit": BLEED}, {0: 1.0, 1: 1.0}),
    "three, past the heat limit": ({0: 1.0, 1: 1.0, 2: 1.0}, {"circuit": BLEED}, {}),
    "a switch that would need dimming": (
        {0: 1.0, 1: 1.0},
        {"circuit": BLEED, "volts": [2.552, 3.7, 3.7, 3.7]},
        {1: 1.0},
    ),
    "bleeding under a charge past the limit": ({0: 1.0}, {"circuit": BLEED, "load_a": 6}, {0: 1.0}),
}


@pytest.mark.parametrize("case", CASES)
def test_what_the_gate_admits(case):
    wanted, circumstances, expected = CASES[case]
    assert admitted(wanted, **circumstances) == pytest.approx(expected)


def test_the_enable_line_is_high_only_with_the_boards_heard_and_no_fault():
    enables, warning = gate.Gate(MATRIX, LIMITS).enables, Fault("overcurrent", 0.0, "")
    assert enables(reading(), (warning,))
    assert not enables(reading(age_s=0.51), ())
    for code in ("overvoltage", "overtemperature", "can-link", "board-mismatch", "board-stuck"):
        assert not enables(reading(), (warning, Fault(code, 0.0, "")))


def test_a_refusal_gives_its_reason():
    keeper = gate.Gate(MATRIX, LIMITS)
    refusal = keeper.permit(reading(ahead_a=(nan, nan)), (), CELL_OHM)
    assert isinstance(refusal, gate.Refusal) and "trend" in refusal.reason
