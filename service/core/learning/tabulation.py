"""From an aligned curve to a cell model. Beyond what the pack has shown, the guess goes on."""

from dataclasses import replace

import numpy as np

from drivers.arrays import Floats
from service.core import tuning
from service.core.cells.families import family_name
from service.core.cells.model import CellModel, Coverage
from service.core.cells.tables import ERROR, Tables
from service.core.learning.alignment import Alignment
from service.core.learning.anchoring import Anchor
from service.core.learning.places import Places

SOC = np.r_[0:21, 21:180:3, 180:201] / 200  # finer at the ends


def tabulated(
    guess: CellModel, found: Alignment, anchor: Anchor, temperature_c: float
) -> CellModel:
    seen = anchor.soc(found.x)
    low, high = max(float(seen[0]), 0.0), min(float(seen[-1]), 1.0)
    beyond = guess.at(SOC, temperature_c)
    edges_v = np.interp([low, high], seen, found.ocv_v) - guess.rest_v(np.array([low, high]))
    shift_v = np.interp(SOC, [-1e-9, low, high, 1 + 1e-9], [0.0, *edges_v, 0.0])
    inside = (low <= SOC) & (high >= SOC)
    ocv_v = np.where(inside, np.interp(SOC, seen, found.ocv_v), guess.rest_v(SOC) + shift_v)

    hysteresis, ohmic, polarisation = (np.interp(SOC, seen, scale) for scale in found.scales)
    usual = guess.at(np.array([0.5]), temperature_c)
    tables = usual.hysteresis_v * hysteresis, usual.r0_ohm * ohmic, usual.r1_ohm * polarisation
    values = np.array([_rising(ocv_v), *tables, usual.r2_ohm * polarisation, beyond.error_v])
    least = np.array([2, 1, 1]) * tuning.END_SIGMA  # makers do not agree on empty and full
    at_0, at_50, at_100 = np.hypot(anchor.soc_sigma, least).tolist()
    return replace(
        guess,
        name=f"learnt {family_name(guess)}",
        tables=Tables(SOC, np.array([temperature_c]), values[:, None], guess.tables.activation_k),
        coverage=Coverage(family_name(guess), low, high, (at_0, at_50, at_100), anchor.size_sigma),
    )


def with_errors(model: CellModel, fit: Places) -> CellModel:
    """Where the cells have been, the model's error is what they left unexplained."""
    assert model.coverage
    read = np.isfinite(fit.residual_v)
    row = np.rint(np.interp(fit.soc[read], SOC, np.arange(len(SOC)))).astype(int)
    counts, sums_v = (np.bincount(row, w, len(SOC)) for w in (None, np.abs(fit.residual_v[read])))
    near = np.exp(-np.abs(SOC - SOC[:, None]) / tuning.KNEE_SOC)
    mean_v = (near @ sums_v) / (near @ counts)
    left_v = np.hypot((np.pi / 2) ** 0.5 * mean_v, tuning.APART_V)  # from mean to RMS
    outside = np.maximum(model.coverage.low_soc - SOC, SOC - model.coverage.high_soc)
    values = model.tables.values.copy()
    values[ERROR] = np.hypot(left_v, values[ERROR] * np.clip(outside / tuning.KNEE_SOC, 0, 1))
    return model.with_values(_rounded(values))


def _rounded(values: Floats) -> Floats:
    """To keep the saved state short. The OCV keeps the digits by which it rises."""
    digits = np.array([7, 3, 3, 3, 3, 2])
    rounded = [
        [float(f"{v:.{n}g}") for v in row] for row, n in zip(values[:, 0], digits, strict=True)
    ]
    return np.array(rounded)[:, None]


def _rising(ocv_v: Floats) -> Floats:
    flat_v = ocv_v - tuning.LEAST_SLOPE_V * SOC
    above_v, below_v = np.maximum.accumulate(flat_v), np.minimum.accumulate(flat_v[::-1])[::-1]
    rising_v: Floats = (above_v + below_v) / 2 + tuning.LEAST_SLOPE_V * SOC
    return rising_v
