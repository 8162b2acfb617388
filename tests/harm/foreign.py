"""Packs whose cell is not the config's, beside the same packs left alone."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from service.core.cells.tables import HYSTERESIS, OCV, RESISTANCES
from service.files.cells import load_cell, save_cell
from sim.plant.scenario import load_scenario
from tests.harm.cycling import compared

FOLDER = Path(__file__).parents[1] / "scenarios" / "foreign"
# Most of what the daemon gains when it is given the real cell's file.
NEEDED_PCT = {
    "other-lfp-16s": 86.4,
    "prismatic-16s": 93.9,
    "nmc-under-nca-12s": 83.9,
    "lmo-under-nmc-12s": 90.6,
    "just-lfp-8s": 87.4,
    "just-nmc-12s": 89.0,
    "titanate-12s": 92.4,
    "very-weak-16s": 69.8,
}
IN_BAND_PCT = 90
# A pack to start from, the makes that are bent into new ones, and what the config may say of them.
CHEMISTRIES = [
    (
        "other-lfp-16s",
        ["a123-26650-lfp", FOLDER / "prada2013.json", FOLDER / "prismatic-280ah.json"],
        ["lfp", "a123-26650-lfp"],
    ),
    (
        "lmo-under-nmc-12s",
        ["lg-m50-nmc", "nissan-leaf-2013-lmo", "panasonic-18650pf-nca"],
        ["nmc", "lg-m50-nmc", "panasonic-18650pf-nca"],
    ),
    ("titanate-12s", [FOLDER / "titanate-like.json"], ["other"]),
]


def foreign_scenario(name):
    return load_scenario(str(FOLDER / f"{name}.toml"))


def judged(scenario, seed, needed_pct=None):
    wrong, figures = compared(scenario, seed, needed_pct)
    wrong["out of band"] = figures["in_band"] < IN_BAND_PCT
    wrong["false warning"] = "cell-leaking" in figures["said"]
    return wrong, figures


def foreign_pack(name, seed):
    return judged(foreign_scenario(name), seed, NEEDED_PCT[name])


def made_up_cell(like, rng):
    """The curve stretched and shifted, with other resistances, hysteresis and time constants."""
    model = load_cell(like)
    soc, values = model.tables.soc, model.tables.values.copy()
    warped = soc + rng.uniform(-0.08, 0.08) * np.sin(np.pi * soc)
    shift_v = rng.uniform(-0.015, 0.015)
    values[OCV] = [np.interp(warped, soc, curve) + shift_v for curve in values[OCV]]
    values[HYSTERESIS] *= rng.uniform(0.3, 1.3)
    values[RESISTANCES] *= np.exp(rng.uniform(-0.5, 0.8, (3, 1, 1)))
    slower, sharper = np.exp(rng.uniform(-0.7, [1.5, 0.7]))
    return replace(
        model,
        tables=replace(model.tables, values=values),
        tau2_s=slower * model.tau2_s,
        hysteresis_rate=sharper * model.hysteresis_rate,
    )


def make_scenario(number, folder):
    """4 to 24 cells of a made-up make, at 75 to 105 % of their label, cycled fully or in part."""
    rng = np.random.default_rng(number)
    name, makes, told = CHEMISTRIES[number % 5 % 3]
    base, cell = foreign_scenario(name), Path(folder) / "made-up.json"
    save_cell(made_up_cell(makes[rng.integers(len(makes))], rng), cell)
    cells, health = int(rng.choice([4, 6, 8, 12, 16, 24])), rng.uniform(0.75, 1.05)
    size = rng.normal(1, rng.uniform(0.01, 0.04), cells)
    size[rng.integers(cells)] *= rng.uniform(0.8, 1)
    depth = rng.uniform(0.1, 0.6)
    soc = 1 - depth / size - rng.uniform(0, rng.choice([0, 0.04, 0.1]), cells)
    load = base.load[0].model_dump(exclude_unset=True) | {
        "first": rng.choice(["charge", "discharge"]).item(),
        "bottom_soc_pct": rng.choice([0, 0, 0, 30]).item(),
        "top_soc_pct": rng.choice([100, 100, 100, 100, 75]).item(),
    }
    tables = base.model_dump(exclude_unset=True) | {"load": [load], "duration_s": 7000}
    tables["pack"]["cell"] = rng.choice(told).item()
    tables["monitor"]["channels"] = [[*range(1, cells // 2 + 1)]] * 2
    tables["plant"] |= {
        "cell": str(cell),
        "capacity_ah": (health * size * base.design.capacity_ah[0]).tolist(),
        "soc_pct": (100 * soc).tolist(),
    }
    return type(base).model_validate(tables)


def other_make(number):
    with TemporaryDirectory() as folder:
        scenario = make_scenario(number, folder)
        wrong, figures = judged(scenario, number)
        real = scenario.real_cells()[0].name
    load = scenario.load[0]
    pack = {"real": real, "told": scenario.pack.cell, "cells": scenario.monitor.cells}
    return wrong, pack | {"window": (load.bottom_soc_pct, load.top_soc_pct)} | figures
