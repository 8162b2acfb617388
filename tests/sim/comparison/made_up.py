"""Comparisons with figures written by hand, so that tables and pages need no runs."""

import dataclasses
import tomllib
from pathlib import Path

import numpy as np

from service.files.cells import load_cell
from service.files.toml import validated
from service.lab.survey.scenario import SurveyedPack, scenario_toml
from sim.comparison.runs import Comparison, Cycle, Entry
from sim.comparison.trace import Trace
from sim.plant.scenario import Scenario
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
    "discharges_pct": [],
}


def result(**figures):
    return Result(**{field.name: 0 for field in dataclasses.fields(Result)} | FIGURES | figures)


def comparison(*results_by_strategy, cells=4, samples=20, description="", scenario=None, **keys):
    """Every cell's lines are noise, the worst case for a plot's size.

    A cycle takes 12 hours, the cells hold 50 Ah, and the string has 30 V.
    """
    wider = {"strategies": ["unconstrained"], "charge_a": 200, "discharge_a": 300}
    scenario = scenario or scenario_of(cells, TREE, description=description, widened_limits=wider)
    noise = np.random.default_rng(0).random((samples, scenario.monitor.cells))
    ones, entries = np.ones(samples - 1), []
    for results in results_by_strategy:
        name, time_s = results[0].strategy, np.linspace(0, results[0].time_s, samples)
        cycles = [
            [Cycle(43_200 * n, pct / 2, 15 * pct, 1) for n, pct in enumerate(r.discharges_pct, 1)]
            for r in results
        ]
        trace = Trace(time_s, 50 + noise, 3 + noise, noise[1:], ones, -ones)
        entries.append(Entry(name, name, scenario, results, cycles, trace))
    return Comparison(scenario, entries, **keys)


def surveyed_toml(soc, capacity_ah=50.0, leak_a=np.nan, resistance_ohm=np.nan):
    each = (np.full(len(soc), value, float) for value in (capacity_ah, resistance_ohm, leak_a))
    label = load_cell(cell := "panasonic-18650pf-nca")
    return scenario_toml(SurveyedPack("log.csv", cell, label, np.array(soc), *each, np.nan), Path())


def surveyed(soc=(0.5,) * 8, tables=(), **cells):
    return validated(Scenario, tomllib.loads(surveyed_toml(soc, **cells)) | dict(tables), "pack")


def cycled(scenario=None, **discharges_pct):
    """Equalizers by name, from the simplest up."""
    results = ([result(strategy=k, discharges_pct=v)] for k, v in discharges_pct.items())
    keys = {"cycling": True, "of_equalizers": True, "until_settled": True}
    return comparison(*results, scenario=scenario or surveyed(), **keys)
