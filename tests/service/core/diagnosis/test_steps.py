"""Defects that show in one step of current, on every kind of circuit."""

import numpy as np
import pytest

from service.core.account import Account
from service.core.diagnosis.answers import Answer
from service.core.diagnosis.channels import ChannelCheck
from service.core.diagnosis.noise import Noise
from service.core.diagnosis.peers import Peers
from service.core.diagnosis.steps import Kind, Scale, Scan, StepDetector
from service.core.estimation.interface import Sample
from service.files.cells import load_cell
from sim.plant.faults import Injection
from sim.plant.scenario import load_scenario
from sim.runs.rig import simulate

ACTIVE = ["full-bridge-12s", "buck-boost-4s", "tree-8s", "adjacent-8s", "multi-inductor-4s"]
PULSES = {"shape": "steps", "current_a": [0, -2], "duration_s": [4, 4], "repeat": True}


def stopped_by(scenario, kind, **more):
    faults = [Injection(kind=kind, time_s=0, **more)]
    result = simulate(scenario.varied(faults=faults), duration_s=30)
    assert (result.last_active_s or 0) < 29
    return result.faults[0]


@pytest.mark.parametrize("name", ACTIVE)
def test_a_reversed_board_is_stopped(name):
    assert stopped_by(load_scenario(name), "board-reversed")["code"] == "wiring"


@pytest.mark.parametrize("name", ["full-bridge-12s", "passive-12s"])
def test_cells_out_of_order_are_stopped(name):
    assert stopped_by(load_scenario(name), "cells-shifted", size=1)["code"] == "wiring"


@pytest.mark.parametrize("name", ["full-bridge-12s", "buck-boost-4s", "passive-12s"])
def test_a_dead_board_is_stopped(name):
    assert stopped_by(load_scenario(name), "board-weak", size=0)["code"] == "channel-dead"


@pytest.mark.parametrize(
    ("kind", "more", "code", "cell"),
    [
        ("reading-frozen", {"target": 5}, "reading-frozen", 5),
        ("busbar", {"target": 5, "size": 150}, "cell-resistance", 5),
        ("current-gain", {"size": -1}, "current-reversed", None),
        ("current-gain", {"size": 0}, "current-mismatch", None),
    ],
)
def test_every_cell_must_follow_the_load(kind, more, code, cell):
    tables = load_scenario("passive-12s").varied(soc_pct=[60] * 12).model_dump(exclude_unset=True)
    scenario = type(load_scenario("passive-12s")).model_validate(tables | {"load": [PULSES]})
    fault = stopped_by(scenario, kind, **more)
    assert (fault["code"], fault["cell"]) == (code, cell)


@pytest.mark.parametrize(
    ("millivolts", "backwards"),
    [
        ([3239, 3233, 3213, 3229, 3231, 3232, 3232], False),
        ([3239, 3239, 3209, 3215, 3216, 3216, 3216], False),
        ([3239, 3239, 3239, 3219, 3217, 3216, 3216], True),
    ],
)
def test_a_fall_on_the_knee_before_a_load_stops_is_no_backwards_sensor(millivolts, backwards):
    detector, none = StepDetector(), np.zeros(4)
    scale = Scale(load_cell("nmc"), np.full(4, 0.002), 0.0007, 0.002)
    for time_s, (load_a, mv) in enumerate(zip([-7.5] * 4 + [0.0] * 3, millivolts, strict=True)):
        sample = Sample(1, load_a, none, load_a, none, none + mv / 1000, none)
        steps = detector.add(Scan(time_s, sample, sample.cell_v, none), scale, sensed=True)
    assert [step.kind for step in steps] == [Kind.REVERSED] * backwards


SCALE = Scale(load_cell("nmc").scaled(10), np.full(4, 0.005), 0.0003, 0.005)


def scans(millivolts, load_a=None, apart_s=1):
    """With the equalizer off."""
    none = np.zeros(4)
    for time_s, (mv, amps) in enumerate(zip(millivolts, load_a or [0.0] * 999, strict=False)):
        sample = Sample(1, amps, none, amps, none, none + np.divide(mv, 1000), none)
        yield Scan(time_s * apart_s, sample, sample.cell_v, none)


@pytest.mark.parametrize(("earlier_mv", "kinds"), [(3670, []), (3700, [Kind.REVERSED])])
def test_a_sensor_that_shows_a_pulse_late_is_not_backwards(earlier_mv, kinds):
    """The cells have risen for the pulse and are falling back when the sensor shows its start."""
    detector, millivolts = StepDetector(), [earlier_mv] * 6 + [3700] * 8 + [3670] * 5
    late = scans(millivolts, [3.0] * 14 + [9.0] * 5, apart_s=0.25)
    assert [step.kind for scan in late for step in detector.add(scan, SCALE, True)] == kinds


@pytest.mark.parametrize(("cell", "named"), [(3, False), (1, True)])
def test_pulses_that_draw_the_highest_cell_down_are_a_bmss(cell, named):
    peers, usual_mv, said = Peers.blank(4), np.array([3690, 3700, 3700, 3740]), []
    pulsed_mv = usual_mv - 20 * (np.arange(4) == cell)
    for scan in scans([usual_mv] * 8 + ([pulsed_mv] * 4 + [usual_mv] * 20) * 3):
        said += peers.watch(scan, SCALE, Account(np.zeros(4)))[1]
    assert [(s.code, s.cell) for s in said] == [("reading-shifted", cell + 1)] * named


def test_a_step_does_not_pass_for_noise():
    noise = Noise.blank(0.0001)
    for step_v in 0.0, 0.0, 0.3:
        noise.add(3.0 + step_v * np.array([1, -1, 0.8, -0.6]))
    assert noise.sigma_v < 0.001


def test_another_cells_loud_answer_convicts_a_channel_whose_own_is_lost_in_the_noise():
    design = load_scenario("full-bridge-12s").design
    check = ChannelCheck(design.circuit, np.full(12, 1e-5), design.capacity_ah, design.limits, 0.2)
    cell, exercise, found = check.witnesses.cell[0], check.begin(0, 0.0, design.circuit.off()), []
    for way in 1, -1, 1, -1:
        amperes, volts = np.zeros((2, 12))
        amperes[cell], volts[cell + 5] = way, 0.05 * way
        found += check.go_on(exercise, Answer(volts, amperes, np.full(12, 0.001)), 0.0)
    assert [symptom.code for symptom in found] == ["wiring"]


def test_a_board_that_dies_in_mid_run_is_found():
    dead = Injection(kind="board-weak", time_s=12, size=0)
    faults = simulate(load_scenario("demo-12s").varied(faults=[dead]), duration_s=30).faults
    assert (faults[0]["code"], faults[0]["time_s"] < 15) == ("channel-dead", True)


def test_what_a_standing_fault_has_falsified_raises_no_second_one():
    faults = [Injection(kind="board-reversed", time_s=0)]
    faults.append(Injection(kind="reading-drift", time_s=10, target=2, size=-3000))
    said = simulate(load_scenario("demo-12s").varied(faults=faults), duration_s=40).faults
    assert [fault["code"] for fault in said] == ["wiring"]


@pytest.mark.parametrize(("drift_mv", "frozen"), [(0.0, True), (0.5, False)])
def test_a_cell_that_misses_a_step_is_frozen_only_if_it_does_not_wander(drift_mv, frozen):
    last = np.arange(4) == 3
    millivolts = [3700 + 10 * (k > 5) * ~last + drift_mv * k * last for k in range(12)]
    detector, stepping = StepDetector(), scans(millivolts, [0.0] * 6 + [2.0] * 6)
    kinds = [step.kind for scan in stepping for step in detector.add(scan, SCALE, True)]
    assert kinds == [Kind.SENSED] + [Kind.FROZEN] * frozen
