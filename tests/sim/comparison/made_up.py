"""Comparisons with figures written by hand, so that tables and pages need no runs."""

import dataclasses

import numpy as np

from sim.comparison.runs import Comparison, Entry
from sim.comparison.trace import Trace
from sim.runs.rig import Result
from tests.sim.plant.circuits.bench import TREE, scenario_of

FIGURES = {
    "strategy": "optimal",
    "balanced": True,
    "time_s": 1200.0,
    "bound_s": 1000.0,
    "initial_gap_pct": 20.0,
    "final_gap_pct": 0.9,
    "loss_wh": 1.5,
    "peak_cell_current_a": 2.5,
    "switch_operations": 12,
    "usable_gain_ah": 0.25,
    "faults": [],
}


def result(**figures):
    return Result(**{field.name: 0 for field in dataclasses.fields(Result)} | FIGURES | figures)


def comparison(*results_by_strategy, cells=4, samples=20, description="", **keys):
    """Every cell's lines are noise, the worst case for a plot's size."""
    wider = {"strategies": ["unconstrained"], "charge_a": 200, "discharge_a": 300}
    scenario = scenario_of(cells, TREE, description=description, widened_limits=wider)
    noise, ones = np.random.default_rng(0).random((samples, cells)), np.ones(samples - 1)
    entries = []
    for results in results_by_strategy:
        time_s = np.linspace(0, results[0].time_s, samples)
        entries.append(Entry(results, Trace(time_s, 50 + noise, 3 + noise, noise[1:], ones, -ones)))
    return Comparison(scenario, entries, **keys)
