"""Lays a stretch of curve between empty and full, by likening it to the family's.

    soc = level + x / size

`size` is the real capacity over the label. A plateau fits in many places, so every pair on a grid
is weighed. One make departs smoothly from another, so the residuals are taken for a Gauss-Markov
process along the curve.
"""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.core.cells.model import KNEE_SLOPE_V, CellModel
from service.core.cells.tables import ROOM_C

SIZES = 0.45, 2.0  # a pack outside them is another pack
SMALLER, LARGER = 0.12, 0.05  # RMS shares by which a pack is off its label; cells fade
KNEE_SOC = 0.012  # by which makes differ in where a knee lies
MEMORY_LENGTH = 0.35  # in SOC plus volts, over which a departure is renewed
STEEPER, STEEPER_SIGMA = 1.5, 0.2  # than the family, as a factor; and past that, its logarithm
CAUTION = 1.3  # on the sigmas, since few makes stand behind a family
POINTS = 16

_LEVELS = np.linspace(0, 1, 201)[:, None]
_LOG_SIZES = np.log(np.geomspace(*SIZES, 100))
# Student's t, as a label may also be plain wrong.
_BY_LABEL = 5 * np.log1p((_LOG_SIZES / np.where(_LOG_SIZES < 0, SMALLER, LARGER)) ** 2 / 4)


class Anchor(NamedTuple):
    level: float  # the SOC at x = 0
    size: float
    soc_sigma: Floats  # at 0, 50 and 100 %
    size_sigma: float  # as a share
    misfit: float  # RMS, in sigmas, of the best pair

    def soc(self, x: Floats) -> Floats:
        return self.level + x / self.size


def anchored(family: CellModel, x: Floats, ocv_v: Floats, sigma_v: Floats | float) -> Anchor:
    """The points are in the order in which they follow each other, and `sigma_v` is their own."""
    assert family.coverage
    length = np.cumsum(np.abs(np.diff(x, prepend=x[0])) + np.abs(np.diff(ocv_v, prepend=ocv_v[0])))
    picked = np.unique(np.searchsorted(length, np.linspace(0, length[-1], POINTS)))
    x, ocv_v = x[picked], ocv_v[picked]
    there = np.interp(ocv_v, *family.tables.room_curve[::-1])
    error_v = np.hypot(family.at(there, ROOM_C).error_v, (sigma_v + 0 * length)[picked])

    # The grid is of the highest point's SOC, as a knee there is the sharpest thing to find.
    top, scale = x.max(), np.exp(-_LOG_SIZES)
    soc = _LEVELS + np.multiply.outer(x - top, scale)[:, None]
    upward = (ocv_v[:, None, None] - family.rest_v(soc)) / error_v[:, None, None]
    error_soc = np.maximum(np.interp(there, (0, 0.5, 1), family.coverage.soc_sigma), KNEE_SOC)
    sideways = (there[:, None, None] - soc) / error_soc[:, None, None]
    sigmas = upward * np.abs(sideways) / (np.hypot(upward, sideways) + 1e-9)  # the shortest way
    kept = np.exp(-np.diff(length[picked]) / MEMORY_LENGTH)[:, None, None] * 0.97
    squares = sigmas[0] ** 2 + ((sigmas[1:] - kept * sigmas[:-1]) ** 2 / (1 - kept**2)).sum(axis=0)
    cost = squares + _BY_LABEL + _too_steep(family, x, ocv_v, soc)
    weight = np.exp((cost.min() - cost) / 2)
    weight /= weight.sum()

    top_soc, mean_scale = float((weight * _LEVELS).sum()), float((weight * scale).sum())
    away = np.array([0.0, 0.5, 1.0])[:, None, None] - top_soc
    error = _LEVELS - top_soc + away * (scale / mean_scale - 1)
    return Anchor(
        level=top_soc - top * mean_scale,
        size=1 / mean_scale,
        soc_sigma=CAUTION * np.sqrt((weight * error**2).sum(axis=(1, 2))),
        size_sigma=CAUTION * float(np.sqrt((weight * (scale / mean_scale - 1) ** 2).sum())),
        misfit=float(np.sqrt((sigmas**2).mean(axis=0).min())),
    )


def _too_steep(family: CellModel, x: Floats, ocv_v: Floats, soc: Floats) -> Floats:
    """Makes differ in their voltages, but each has its knees at the ends."""
    rise_v, run = np.abs(np.diff(ocv_v)), np.abs(np.diff(x)) + KNEE_SOC
    middle = (soc[1:] + soc[:-1]) / 2
    usual_v = (family.rest_v(middle + KNEE_SOC) - family.rest_v(middle - KNEE_SOC)) / (2 * KNEE_SOC)
    times = (rise_v / run)[:, None, None] / np.maximum(STEEPER * usual_v, KNEE_SLOPE_V)
    cost: Floats = (np.log(np.maximum(times.max(axis=0), 1.0)) / STEEPER_SIGMA) ** 2
    return cost
