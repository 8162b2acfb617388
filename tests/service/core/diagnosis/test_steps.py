"""Defects that show in one step of current, on every kind of circuit."""

import numpy as np
import pytest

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
