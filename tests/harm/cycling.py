"""What packs in use deliver, beside the same packs left alone."""

import numpy as np

from sim.campaign.harm import left_alone
from sim.plant.scenario import load_scenario
from sim.runs.rig import simulate

LEARNING_CYCLES = 3
# 85 % of the gain that a linear programme finds with the true capacities.
NEEDED_PCT = {
    "new-lfp-16s": 94.8,
    "aged-lfp-16s": 91.5,
    "worn-lfp-16s": 91.5,
    "second-life-12s": 89.5,
}
NOTHING_TO_GAIN = ["shallow-lfp-16s", "passive-used-12s"]
FIELD = [*NEEDED_PCT, *NOTHING_TO_GAIN]
MATCHED = "new-lfp-16s"
WORST_CYCLE_PCT, IDLE_LOSS_PCT = -0.5, 0.1
LAST_DIGIT_PCT = 0.05


def alone_pct(scenario, seed):
    pack = left_alone(scenario, seed)
    return 100 * np.array(pack.load.discharges_as) / (3600 * pack.cells.capacity_ah.mean())


def compared(scenario, seed, needed_pct=None):
    """What is wrong with one run, and its figures."""
    result, alone = simulate(scenario, seed), alone_pct(scenario, seed)
    ours = np.array(result.discharges_pct)
    both = min(len(ours), len(alone))
    figures = {
        "delivered": ours[LEARNING_CYCLES:].mean(),
        "alone": alone[LEARNING_CYCLES:].mean(),
        "worst_cycle": (ours[:both] - alone[:both]).min(),
        "loss": 100 * result.loss_wh / result.delivered_wh,
        "in_band": result.soc_in_band_pct,
        "said": sorted({fault["code"] for fault in result.faults}),
    }
    wrong = {
        "too little": figures["delivered"] < (needed_pct or figures["alone"] - LAST_DIGIT_PCT),
        "a bad cycle": figures["worst_cycle"] < WORST_CYCLE_PCT,
        "false alarm": any(fault["severity"] != "warning" for fault in result.faults),
    }
    return wrong, figures


def field_pack(name, seed):
    wrong, figures = compared(load_scenario(name), seed, NEEDED_PCT.get(name))
    wrong["wasteful"] = name in NOTHING_TO_GAIN and figures["loss"] > IDLE_LOSS_PCT
    wrong["false warning"] = name == MATCHED and figures["said"]
    return wrong, figures


def other_scenario(number):
    """A field pack's equalizer and load, on 8 to 16 other cells at 70 to 95 % health."""
    rng = np.random.default_rng(number)
    base = load_scenario(FIELD[1 + number % (len(FIELD) - 1)])
    cells, health = int(rng.choice([8, 10, 12, 14, 16])), rng.uniform(0.7, 0.95)
    size = rng.normal(1, rng.uniform(0.01, 0.04), cells)
    size[rng.integers(cells)] *= rng.uniform(0.85, 1)
    # Lined up at the top long ago, and drifted since.
    soc = 1 - rng.uniform(0.2, 0.5) / size - rng.uniform(0, rng.choice([0, 0.04, 0.1]), cells)
    plant = {
        "capacity_ah": (health * size * base.design.capacity_ah[0]).tolist(),
        "soc_pct": (100 * soc).tolist(),
    }
    monitor = {"channels": [[*range(1, cells // 2 + 1)]] * 2}
    return base.changed("other", monitor=monitor, plant=plant)


def other_pack(number):
    scenario = other_scenario(number)
    wrong, figures = compared(scenario, number)
    health = np.mean(scenario.plant.capacity_ah) / scenario.design.capacity_ah[0]
    pack = {"like": scenario.pack.name, "cells": scenario.monitor.cells, "health": health}
    return wrong, pack | figures


def uncompressed_pack(seed, name="second-life-12s", duration_s=4800):
    """Its fourth discharge in the cells' own time, beside the same compressed."""
    short = load_scenario(name)
    tables, factor = short.model_dump(exclude_unset=True), short.pack.time_compression
    tables["pack"]["time_compression"] = 1
    for table in "pack", "plant":
        tables[table]["capacity_ah"] = np.multiply(tables[table]["capacity_ah"], factor).tolist()
    tables["load"][0]["rest_s"] *= factor
    runs = (short, duration_s), (type(short).model_validate(tables), factor * duration_s)
    fast, slow = (simulate(run, seed, time_s).discharges_pct[3] for run, time_s in runs)
    return {"apart": abs(fast - slow) > 1}, {"compressed": fast, "uncompressed": slow}
