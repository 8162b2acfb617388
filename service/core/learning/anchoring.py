"""Lays a stretch of curve between empty and full, by likening it to the family's.

    soc = level + x / size

`size` is the real capacity over the label. A plateau fits in many places, so every pair on a grid
is weighed. One make departs smoothly from another, so the residuals are taken for a Gauss-Markov
process along the curve.
"""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.core import tuning
from service.core.cells.model import KNEE_SLOPE_V, CellModel
from service.core.cells.tables import ERROR, ROOM_C

_LEVELS = np.linspace(0, 1, 201)[:, None]  # of the highest point, as a knee there is sharp
_LOG_SIZES = np.log(np.geomspace(tuning.SMALLEST_SIZE, tuning.LARGEST_SIZE, 60))
# Student's t, as a label may also be plain wrong.
_SIGMAS = np.where(_LOG_SIZES < 0, tuning.LABEL_SIGMA, tuning.SIZE_SHARE)  # cells only fade
_BY_LABEL = 5 * np.log1p((_LOG_SIZES / _SIGMAS) ** 2 / 4)


class Anchor(NamedTuple):
    level: float  # the SOC at x = 0
    size: float
    soc_sigma: Floats  # at 0, 50 and 100 %
    size_sigma: float  # as a share

    def soc(self, x: Floats) -> Floats:
        return self.level + x / self.size


def anchored(family: CellModel, x: Floats, ocv_v: Floats) -> Anchor:
    scale = np.exp(-_LOG_SIZES)
    cost = misfit(family, x, ocv_v, scale) + _BY_LABEL
    weight = np.exp((cost.min() - cost) / 2)
    weight /= weight.sum()

    top_soc, mean_scale = float((weight * _LEVELS).sum()), float((weight * scale).sum())
    away = np.array([0.0, 0.5, 1.0])[:, None, None] - top_soc
    error = _LEVELS - top_soc + away * (scale / mean_scale - 1)
    return Anchor(
        level=top_soc - x.max() * mean_scale,
        size=1 / mean_scale,
        soc_sigma=np.sqrt((weight * error**2).sum(axis=(1, 2))),
        size_sigma=float(np.sqrt((weight * (scale / mean_scale - 1) ** 2).sum())),
    )


def misfit(
    family: CellModel,
    x: Floats,
    ocv_v: Floats,
    scale: Floats,
    sigma_v: Floats | float = 0.0,
    sigma_soc: Floats | float = 0.0,
    noise_v: float = 0.0,
) -> Floats:
    """Chi-square, by the SOC of the highest x and by each `scale`, which is one over a size.

    The points are in the order in which they follow each other, and the sigmas are their own.
    Those last from point to point, and the noise does not.
    """
    assert family.coverage
    length = np.cumsum(np.abs(np.diff(x, prepend=x[0])) + np.abs(np.diff(ocv_v, prepend=ocv_v[0])))
    picked = np.unique(np.searchsorted(length, np.linspace(0, length[-1], tuning.ANCHOR_POINTS)))
    there = np.interp(ocv_v, *family.tables.room_curve[::-1])
    error_v = family.at(there, ROOM_C).error_v
    error_soc = np.interp(there, (0, 0.5, 1), family.coverage.soc_sigma).clip(tuning.KNEE_SIGMA)
    points = x - x.max(), ocv_v, there, error_v, sigma_v, np.hypot(error_soc, sigma_soc), length
    picks = np.array(np.broadcast_arrays(*points))[:, picked, None, None]
    below, volts, there, error_v, own_v, error_soc, length = picks

    soc = _LEVELS + below * scale
    # The wide errors of a knee excuse no voltage on the plateau.
    error_v = np.minimum(error_v, np.interp(soc, family.tables.soc, family.tables.values[ERROR, 0]))
    error_v = np.hypot(error_v, np.hypot(own_v, noise_v))
    upward, sideways = (volts - family.rest_v(soc)) / error_v, (there - soc) / error_soc
    sigmas = upward * np.abs(sideways) / (np.hypot(upward, sideways) + 1e-9)  # the shortest way
    kept = tuning.MAKE_MEMORY * np.exp(-np.diff(length, axis=0) / tuning.MAKE_LENGTH)
    kept = kept * (1 - (noise_v / error_v[1:]) ** 2)
    squares = sigmas[0] ** 2 + ((sigmas[1:] - kept * sigmas[:-1]) ** 2 / (1 - kept**2)).sum(axis=0)
    cost: Floats = squares + _too_steep(family, soc, volts, own_v, noise_v)
    return cost


def _too_steep(
    family: CellModel, soc: Floats, ocv_v: Floats, sigma_v: Floats, noise_v: float
) -> Floats:
    """Makes differ in their voltages, but each has its knees at the ends."""
    rise_v = (
        np.abs(np.diff(ocv_v, axis=0))
        - np.abs(np.diff(sigma_v, axis=0))
        - tuning.PROOF_SIGMAS * noise_v
    )
    slope_v, middle = (
        rise_v / (np.abs(np.diff(soc, axis=0)) + tuning.KNEE_SIGMA),
        (soc[1:] + soc[:-1]) / 2,
    )
    span = tuning.KNEE_SIGMA
    usual_v = (family.rest_v(middle + span) - family.rest_v(middle - span)) / (2 * span)
    times = slope_v / np.maximum(tuning.STEEPER * usual_v, KNEE_SLOPE_V)
    cost: Floats = (np.log(times.max(axis=0, initial=1.0)) / tuning.OHMIC_SIGMA) ** 2
    return cost
