"""The daemon's estimate against the plant's truth, with buses, chips and boards in between."""

from typing import NamedTuple

import numpy as np

from sim.plant.scenario import load_scenario
from sim.runs.rig import simulate


class Loop(NamedTuple):
    balanced: bool
    time_s: float
    bound_s: float
    gap_pct: float
    relative_sigma_pct: float  # of the least certain cell, at the end
    worst_z: float  # RMS over the cells of relative error in relative sigmas, at its worst moment


def closed_loop(name, seed, duration_s=None):
    seen = []

    def watch(rig):
        estimate = rig.snapshot.estimate
        error = estimate.soc - rig.plant.pack.cells.soc
        seen.append((error, estimate.relative_sigma))

    result = simulate(load_scenario(name), seed, duration_s, watch)
    error, sigma = np.swapaxes(seen, 0, 1)
    z = (error - error.mean(axis=1, keepdims=True)) / sigma
    return Loop(
        result.balanced,
        result.time_s,
        result.bound_s,
        result.final_gap_pct,
        100 * sigma[-1].max(),
        np.nanmax(np.sqrt(np.mean(z**2, axis=1))),
    )
