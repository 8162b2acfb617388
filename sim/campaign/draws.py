"""Draws a pack, a load and faults for a scenario's config. The same numbers give the same draw."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from drivers.arrays import Floats
from service.files.toml import validated
from sim.campaign.company import Table, with_company
from sim.plant.faults import KINDS, possible_kinds, targets_of
from sim.plant.scenario import Scenario

# Time is compressed until a channel moves a point this soon, and a run lasts for many points.
POINT_CYCLES, LEAST_POINT_S, MOST_COMPRESSION = 30, 10.0, 100.0
RUN_POINTS = 18
FAULT_COUNTS = 0.15, 0.4, 0.45  # the odds of none, one and two
ONSET_SHARE = 0.4  # of the run, so that each fault has time to do harm
FROM_START, PASSING = 0.25, 0.3  # odds
LEG_CYCLES = 400  # a faster load would overshoot its own cut-off between two of the plant's steps


class Draw(NamedTuple):
    scenario: Scenario
    seed: int


def draw(scenario: Scenario, seed: int, number: int) -> Draw:
    alone, plant_seed = draw_pack(scenario, seed, number)
    rng = np.random.default_rng([seed, number, 1])
    return Draw(with_company(alone, _window_v(alone), _most_a(alone), rng), plant_seed)


def draw_pack(scenario: Scenario, seed: int, number: int) -> Draw:
    """Without its company."""
    rng = np.random.default_rng([seed, number])
    scenario = _compressed(scenario)
    tables = scenario.model_dump(exclude_unset=True)
    tables["load"] = _load(scenario, rng)
    guarded = all(shape["shape"] == "cc-cv" for shape in tables["load"])
    tables["plant"] |= _health(scenario, rng) | {
        "soc_pct": (100 * _soc(scenario, rng, to_the_ends=guarded)).tolist(),
        "soc_known": bool(rng.random() < 0.5),
        "ambient_c": _ambient_c(scenario, rng).tolist(),
    }
    kinds = rng.choice(possible_kinds(scenario), rng.choice(3, p=FAULT_COUNTS), replace=False)
    tables["fault"] = [*tables.get("fault", ()), *(_fault(str(k), scenario, rng) for k in kinds)]
    return Draw(validated(Scenario, tables, scenario.pack.name), int(rng.integers(2**31)))


def describe_draw(scenario: Scenario) -> str:
    plant, speedup = scenario.plant, scenario.pack.time_compression
    health = 100 * scenario.real_cells()[1] / scenario.design.capacity_ah
    lines = [
        f"pack       SOC {min(plant.soc_pct):.0f} to {max(plant.soc_pct):.0f} % "
        f"({'known' if plant.soc_known else 'unknown'}), "
        f"health {health.min():.0f} to {health.max():.0f} %, "
        f"{min(plant.ambient_c):.0f} to {max(plant.ambient_c):.0f} °C",
        f"load       {', '.join(shape.shape for shape in scenario.load) or 'none'}, "
        f"for {scenario.duration_s:,.0f} s, compressed {speedup:.3g} times",
    ]
    company = {"cell", "bms", "current_lag_s", "current_noise_a", "fade_pct_per_day"}
    found = plant.model_dump(include=company, exclude_unset=True)
    found |= {f"bms.{key}": value for key, value in (found.pop("bms", None) or {}).items()}
    if found:
        shown = (f"{k}={v if isinstance(v, str) else np.round(v, 3)}" for k, v in found.items())
        lines.append(f"plant      {', '.join(shown)}")
    for fault in scenario.fault:
        keys = fault.model_dump(exclude={"kind", "time_s"}, exclude_none=True)
        more = "".join(f",{key}={value:g}" for key, value in keys.items())
        lines.append(f"injected   {fault.kind}@{fault.time_s:g}{more}")
    return "\n".join(lines)


def _compressed(scenario: Scenario) -> Scenario:
    """The config's cycle, leases and debounce times stay, so each delay costs more charge."""
    design, pack = scenario.design, scenario.pack
    channel_a = design.circuit.flat_out_a(design.limits.max_cell_v).mean()
    point_s = float(36 * design.capacity_ah.mean() * pack.time_compression / channel_a)
    wanted_s = max(POINT_CYCLES * scenario.control.cycle_s, LEAST_POINT_S)
    compression = min(max(point_s / wanted_s, 1.0), MOST_COMPRESSION)
    scale = pack.time_compression / compression
    tables = scenario.model_dump(exclude_unset=True)
    tables["duration_s"] = round(RUN_POINTS * max(point_s / compression, wanted_s))
    tables["pack"] |= {"time_compression": compression, "initial_soc_pct": None}
    for table in tables["pack"], tables["plant"]:
        if table.get("capacity_ah"):
            table["capacity_ah"] = [scale * ah for ah in table["capacity_ah"]]
    return validated(Scenario, tables, pack.name)


def _window_v(scenario: Scenario) -> tuple[float, float]:
    """Where a BMS would stop the load and the charger."""
    limits, (real, _) = scenario.design.limits, scenario.real_cells()
    low_v, high_v = max(limits.min_cell_v, real.min_v), min(limits.max_cell_v, real.max_v)
    return low_v + 0.35 * (high_v - low_v), high_v - 0.06 * (high_v - low_v)


def _soc(scenario: Scenario, rng: Generator, to_the_ends: bool) -> Floats:
    low, high = scenario.real_cells()[0].soc_at(np.array(_window_v(scenario))).clip(0.02, 0.99)
    if not to_the_ends:
        low, high = np.interp([0.2, 0.75], [0, 1], [low, high])
    centre = rng.choice([low, rng.uniform(low, high), high], p=[0.1, 0.7, 0.2])
    spread = rng.choice([0.0, 0.03, 0.08])
    soc: Floats = centre + rng.uniform(-spread, spread, scenario.monitor.cells)
    return soc + max(low - soc.min(), 0) - max(soc.max() - high, 0)


def _health(scenario: Scenario, rng: Generator) -> Table:
    """A pack that the scenario describes cell by cell is aged a little further."""
    cells, described = scenario.monitor.cells, scenario.plant.capacity_ah is not None
    age = rng.choice([0.0, rng.random()], p=[0.3, 0.7]) * (0.5 if described else 1.0)
    health = (1 - 0.3 * age) * rng.normal(1, 0.003 + 0.04 * age, cells)
    health[rng.integers(cells)] *= 1 - 0.2 * age * rng.random()
    resistance = rng.lognormal(0, 0.15 * age, cells) * scenario.plant.resistance_scale
    return {
        "capacity_ah": (health * scenario.real_cells()[1]).tolist(),
        "resistance_scale": resistance.clip(0.01, 100).tolist(),
    }


def _ambient_c(scenario: Scenario, rng: Generator) -> Floats:
    limits = scenario.design.limits
    coldest, warmest = sorted([max(limits.min_c + 5, 5), min(limits.max_c - 15, 40)])
    warm_end = rng.uniform(coldest, warmest)
    cold_end = max(warm_end - rng.choice([0, rng.uniform(0, 15)]), coldest)
    return np.linspace(cold_end, warm_end, scenario.monitor.cells)[:: rng.choice([-1, 1])]


def _most_a(scenario: Scenario) -> float:
    limits, full_as = scenario.design.limits, 3600 * float(scenario.real_cells()[1].mean())
    return min(
        0.5 * full_as / 3600 * scenario.pack.time_compression,
        0.6 * min(limits.charge_a, limits.discharge_a),
        full_as / (LEG_CYCLES * scenario.control.cycle_s),
    )


def _load(scenario: Scenario, rng: Generator) -> list[Table]:
    run_s, full_as = scenario.duration_s, 3600 * float(scenario.real_cells()[1].mean())
    current_a, (bottom_v, top_v) = _most_a(scenario) * rng.uniform(0.3, 1), _window_v(scenario)
    step_s = min(0.1 * full_as / current_a, run_s / 6) * rng.uniform(0.5, 1)
    cycling = {
        "shape": "cc-cv",
        "charge_a": current_a,
        "discharge_a": current_a,
        "top_v": top_v,
        "bottom_v": bottom_v,
        "rest_s": run_s * rng.uniform(0, 0.1),
        "start_s": run_s * rng.choice([0, rng.uniform(0, 0.2)]),
        "first": str(rng.choice(["charge", "discharge"])),
    }
    steps = {
        "shape": "steps",
        "current_a": [0, -current_a, 0, current_a / 2],
        "duration_s": [step_s, step_s, step_s / 2, 2 * step_s],
        "repeat": True,
    }
    sine = {"shape": "sine", "amplitude_a": current_a, "period_s": 2 * step_s}
    loads: list[list[Table]] = [[], [cycling], [steps], [sine]]
    return loads[rng.choice(4, p=[0.3, 0.4, 0.2, 0.1])]


def _fault(kind: str, scenario: Scenario, rng: Generator) -> Table:
    run_s = scenario.duration_s
    time_s = 0.0 if rng.random() < FROM_START else round(rng.uniform(0, ONSET_SHARE * run_s), 2)
    fault: Table = {"kind": kind, "time_s": time_s}
    if rng.random() < PASSING:
        fault["end_s"] = round(time_s + _between(1, run_s / 4, rng), 2)
    if targets := targets_of(kind, scenario):
        fault["target"] = int(rng.choice(targets))
    if size := KINDS[kind].size:
        amount = float(f"{_size(kind, scenario, rng):.3g}")
        fault["size"] = min(max(amount, size.least), size.most)
    return fault


def _size(kind: str, scenario: Scenario, rng: Generator) -> float:
    design, hours, sign = scenario.design, scenario.duration_s / 3600, rng.choice([-1, 1])
    sizes = {
        "can-loss": _between(0.01, 0.3, rng),
        "reading-offset": sign * _between(10, 300, rng),
        "tap-shift": sign * _between(10, 300, rng),
        "reading-drift": sign * _between(20, 300, rng) / hours,
        "busbar": 1000 * design.usual_ohm.mean() * _between(1, 10, rng),
        "leak": design.capacity_ah.mean() * _between(0.02, 0.2, rng) / hours,
        "current-gain": rng.choice([-1, 0, _between(0.3, 3, rng)]),
        "cells-shifted": rng.integers(1, scenario.monitor.cells),
        "board-weak": rng.choice([0, rng.uniform(0, 0.7)]),
    }
    return float(sizes[kind])


def _between(least: float, most: float, rng: Generator) -> float:
    """Each factor of two is as likely as the next."""
    return math.exp(rng.uniform(math.log(least), math.log(most)))
