"""Draws a pack's make, and what it lives with: a BMS, a flawed sensor, a home and power cuts."""

from typing import Any

import numpy as np
from numpy.random import Generator

from service.core.cells.families import family_name
from service.files.cells import PRESETS, load_cell
from service.files.toml import validated
from sim.plant.scenario import Scenario

Table = dict[str, Any]

# Odds.
OTHER_MAKE, BALANCER, SUPPLY, LATE, NOISY, FADING, HOME = 0.25, 0.3, 0.1, 0.15, 0.15, 0.2, 0.15
POWER_CUT, REPLACED, REPEATS = 0.25, 0.25, 0.4  # the second in a power cut; the third, if it passes


def with_company(
    scenario: Scenario, window_v: tuple[float, float], most_a: float, rng: Generator
) -> Scenario:
    """A load may go between the voltages of `window_v`, at up to `most_a`."""
    tables = scenario.model_dump(exclude_unset=True)
    # What the scenario says of its plant stands.
    tables["plant"] = _plant(scenario, window_v, rng) | tables["plant"]
    if rng.random() < HOME:
        tables["load"] = [_home(window_v, most_a, rng)]
    guarded = any(shape["shape"] == "cc-cv" for shape in tables["load"])
    faults = [*tables["fault"], *_power_cut(scenario, guarded, rng)]
    tables["fault"] = [_repeating(fault, scenario.duration_s, rng) for fault in faults]
    return validated(Scenario, tables, scenario.pack.name)


def _plant(scenario: Scenario, window_v: tuple[float, float], rng: Generator) -> Table:
    model = scenario.design.model
    one_c_a, family, drawn = model.capacity_ah, family_name(model), {}
    makes = [name for name in PRESETS if family_name(load_cell(name)) == family] + [family]
    others = [name for name in makes if name not in (scenario.pack.cell, "other")]
    bms: Table = {}
    if rng.random() < BALANCER:
        balancer, most_a = [("bleed", 0.2), ("active", 2.0)][rng.integers(2)]
        bms = {
            "balancer": balancer,
            "balance_a": min(most_a, 0.1 * one_c_a) * rng.uniform(0.25, 1),
            "start_v": float(np.interp(rng.choice([0, 0.8]), [0, 1], window_v)),
            "trigger_mv": rng.uniform(5, 30),
        }
    if rng.random() < SUPPLY:
        supply_a = min(0.04, 0.004 * one_c_a) * rng.uniform(0.25, 1)
        bms["supply_a"] = [supply_a] * int(rng.integers(1, min(scenario.monitor.cells, 5)))
    for key, odds, value in (
        ("cell", OTHER_MAKE * (not scenario.plant.physics), others and str(rng.choice(others))),
        ("bms", 1.0, bms),
        ("current_lag_s", LATE, rng.uniform(0.2, 2)),
        ("current_noise_a", NOISY, one_c_a * rng.uniform(0.0005, 0.003)),
        ("fade_pct_per_day", FADING, rng.uniform(0.02, 0.2)),
    ):
        if rng.random() < odds and value:
            drawn[key] = value
    return drawn


def _home(window_v: tuple[float, float], most_a: float, rng: Generator) -> Table:
    bottom_v, top_v = window_v
    absorb_v, float_v = np.interp([0.9, 0.85], [0, 1], window_v).tolist()
    return {
        "shape": "home",
        "charge_a": most_a * rng.uniform(0.5, 1),
        "base_a": most_a * rng.uniform(0.02, 0.1),
        "peak_a": most_a * rng.uniform(0.4, 0.9),
        "absorb_v": absorb_v,
        "float_v": float_v,
        "top_v": top_v,
        "bottom_v": bottom_v,
    }


def _power_cut(scenario: Scenario, guarded: bool, rng: Generator) -> list[Table]:
    """A `guarded` load turns sooner or later than when left alone, so no new cell fits both."""
    if rng.random() >= POWER_CUT:
        return []
    run_s = scenario.duration_s
    time_s, off_s = (
        round(run_s * rng.uniform(0.05, 0.6), 2),
        round(run_s * rng.uniform(0.01, 0.1), 2),
    )
    cut: Table = {"kind": "power-off", "time_s": time_s, "end_s": time_s + off_s}
    if guarded or rng.random() >= REPLACED:
        return [cut]
    soc_pct = np.clip(np.mean(scenario.plant.soc_pct) + rng.uniform(-10, 10), 25, 75)
    new = {"kind": "cell-replaced", "time_s": time_s + off_s / 2, "size": round(float(soc_pct), 1)}
    return [cut, new | {"target": int(rng.integers(scenario.monitor.cells)) + 1}]


def _repeating(fault: Table, run_s: float, rng: Generator) -> Table:
    if not fault.get("end_s") or fault.get("every_s") or rng.random() >= REPEATS:
        return fault
    lasts_s = fault["end_s"] - fault["time_s"]
    return fault | {"every_s": round(lasts_s + run_s * rng.uniform(0.05, 0.25), 2)}
