"""The same kinds of defect on other packs, circuits, cells, sizes and onset times."""

import numpy as np

from service.files.cells import load_cell
from sim.plant.faults import targets_of
from sim.plant.scenario import Scenario
from tests.harm.verdict import judged

LFP = "a123-26650-lfp"
CELLS = {LFP: (3.55, 2.9), "panasonic-18650pf-nca": (4.12, 3.3), "lg-m50-nmc": (4.12, 3.2)}
KINDS = [
    *("reading-frozen", "reading-offset", "reading-drift", "tap-shift", "busbar", "leak"),
    *("current-gain", "cells-shifted", "board-reversed", "board-weak"),
    *("cold", "resistive", "small", "capacity", "chemistry", "sound"),
]
NO_CAUSE_TO_STOP = {"busbar", "cold", "resistive", "small", "sound"}
DURATION_S = 3000
COMPRESSION = 4  # so each run is over three hours of a cell's life


def equalizer(rng, cells, current_a, passive):
    options = [
        {"circuit": "switch-matrix", "charge_a": current_a, "discharge_a": current_a},
        {
            "circuit": "switch-matrix",
            "charge_a": current_a,
            "discharge_a": current_a,
            "module_cells": cells // 2,
        },
        {"circuit": "tree", "peak_a": 4 * current_a},
        {"circuit": "adjacent", "peak_a": 4 * current_a},
        {"circuit": "buck-boost", "inductance_uh": [30] * cells, "mean_a": current_a},
        {"circuit": "multi-inductor", "inductance_uh": 200, "frequency_hz": 4000},
        {"circuit": "passive", "resistance_ohm": 10 / current_a, "heat_w": 12 * current_a},
    ]
    return options[rng.integers(len(options) - (not passive))]


def load(rng, cell, one_c_a):
    top_v, bottom_v = CELLS[cell]
    current_a = one_c_a * rng.uniform(0.2, 0.6)
    cycling = {
        "shape": "cc-cv",
        "charge_a": current_a,
        "discharge_a": current_a,
        "top_v": top_v,
        "bottom_v": bottom_v,
        "bottom_soc_pct": rng.choice([0, 25]),
        "rest_s": 100,
        "start_s": rng.choice([0, 100]),
        "first": rng.choice(["charge", "discharge"]),
    }
    steps = {
        "shape": "steps",
        "current_a": [0, -current_a, 0, current_a / 2],
        "duration_s": [150, 150, 100, 300],
        "repeat": True,
    }
    return [[], [cycling], [steps]][rng.integers(3)]


def variation(number):
    """A scenario, its kind of defect, and the defect in words."""
    rng, kind = np.random.default_rng(number), KINDS[number % len(KINDS)]
    cell, cells = str(rng.choice([LFP, *CELLS])), int(rng.choice([4, 6, 8, 12]))
    capacity_ah = float(rng.choice([5, 20, 100]))
    current_a = min(capacity_ah * rng.uniform(0.1, 0.3), 5.0)
    spread = rng.choice([0.0, 6.0])
    plant = {
        "soc_pct": (rng.uniform(35, 80) + rng.uniform(-spread, spread, cells)).tolist(),
        "soc_known": bool(cell == LFP and rng.random() < 0.5),
        "lead_mohm": float(rng.choice([0, 3, 10, 25])),
        "report_period_s": 0.5,
    }
    tables = {
        "duration_s": DURATION_S,
        "pack": {"cell": cell, "capacity_ah": capacity_ah / COMPRESSION},
        "monitor": {"channels": [[*range(1, cells + 1)]], "thermistors": [1]},
        "equalizer": equalizer(rng, cells, current_a, passive=kind != "board-reversed"),
        "limits": {"charge_a": 200, "discharge_a": 200, "stale_s": 1.5},
        "control": {"cycle_s": 1.0, "lease_s": 2.5},
        "load": load(rng, cell, capacity_ah),
        "plant": plant,
    }
    tables["pack"]["time_compression"] = COMPRESSION
    one = np.arange(cells) == rng.integers(cells)
    truths = {
        "cold": {"ambient_c": np.interp(range(cells), [0, cells / 2], [rng.uniform(2, 10), 22])},
        "resistive": {"resistance_scale": np.where(one, rng.uniform(2, 5), 1)},
        "small": {"capacity_ah": np.where(one, rng.uniform(0.7, 0.85), 1) * capacity_ah / 4},
        "capacity": {"capacity_ah": rng.choice([0.1, 0.25, 0.7, 4]) * capacity_ah / COMPRESSION},
        "chemistry": {"cell": LFP if cell != LFP else "lg-m50-nmc"},
        "sound": {},
    }
    if kind in truths:
        truth = {key: np.asarray(value).tolist() for key, value in truths[kind].items()}
        if kind == "chemistry" and tables["load"] and "top_v" in tables["load"][0]:
            tables["load"][0]["top_v"], tables["load"][0]["bottom_v"] = CELLS[truth["cell"]]
        return Scenario.model_validate(tables | {"plant": plant | truth}), kind, truth
    sound = Scenario.model_validate(tables)
    fault = injection(rng, kind, sound, capacity_ah)
    return Scenario.model_validate(tables | {"fault": [fault]}), kind, fault


def injection(rng, kind, sound, capacity_ah):
    sign, ohm = rng.choice([-1, 1]), load_cell(sound.pack.cell).scaled(capacity_ah).at(0.5, 25)[3]
    sizes = {
        "reading-offset": sign * rng.uniform(15, 200),
        "reading-drift": sign * rng.uniform(10, 150) * COMPRESSION,
        "tap-shift": sign * rng.uniform(15, 200),
        "busbar": 1000 * ohm * rng.uniform(2, 8 if sound.pack.cell != LFP else 20),
        "leak": capacity_ah * rng.uniform(0.005, 0.04),
        "current-gain": rng.choice([-1, 0, 0.3, 3]),
        "cells-shifted": rng.integers(1, sound.monitor.cells),
        "board-weak": rng.choice([0, 0.2, 0.5]),
    }
    # Off the LiFePO4 plateau, an offset that was there from the start cannot be told from charge.
    unseen = kind in ("reading-offset", "tap-shift") and sound.pack.cell != LFP
    from_start = rng.random() < 0.5 and not unseen
    fault = {"kind": kind, "time_s": 0.0 if from_start else float(rng.uniform(30, 900))}
    if kind in sizes:
        fault["size"] = round(float(sizes[kind]), 3)
    if targets := targets_of(kind, sound):
        fault["target"] = int(rng.choice(targets))
    return fault


def varied_case(number):
    scenario, kind, _ = variation(number)
    verdict = judged(scenario, number)
    # A load that takes a reading past a limit is rightly reported, whatever the defect.
    stops = [fault for fault in verdict.stops if not fault["code"].endswith("voltage")]
    wrong = {"harmed": verdict.harmed, "false alarm": kind in NO_CAUSE_TO_STOP and stops}
    pack = {"kind": kind, "cell": scenario.pack.cell, "circuit": scenario.equalizer.circuit}
    return wrong, pack | verdict.figures
