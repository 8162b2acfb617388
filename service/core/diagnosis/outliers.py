"""The one test by which a cell stands out from its peers.

It is Hampel's (1974) identifier, the distance from the median in median absolute deviations, for
values that are known only within bounds. So what all cells do is never held against one of them.
"""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, median_of
from service.core import tuning

SIGMA_PER_DEVIATION = 1.4826


class Bounds(NamedTuple):
    """Cells are along the last axis. What is unknown has infinite bounds."""

    low: Floats
    high: Floats

    @staticmethod
    def around(values: Floats, margin: Floats | float) -> "Bounds":
        return Bounds(np.fmax(values - margin, -np.inf), np.fmin(values + margin, np.inf))

    def agreed(self) -> "Bounds":
        """The relaxed intersection: what the bounds share, if a quarter of them may be wrong."""
        spared = max(self.low.shape[-1] // 4, 1) % self.low.shape[-1]
        low, high = np.sort(self.low)[..., -1 - spared, None], np.sort(self.high)[..., spared, None]
        return Bounds(np.minimum(low, high), np.maximum(low, high))

    def beyond(self, other: "Bounds") -> Floats:
        """The gap above the other's bounds, negative if below, and 0 where they overlap."""
        return np.maximum(self.low - other.high, 0.0) + np.minimum(self.high - other.low, 0.0)


def spread_of(values: Floats) -> float:
    """A sigma that outliers do not widen; 0 if there are too few values to tell."""
    if len(values) <= tuning.FEW_CELLS:
        return 0.0
    return SIGMA_PER_DEVIATION * median_of(np.abs(values - median_of(values)))


def least_outlier(values: Floats, least: float, usual_sigma: float = 0.0) -> float:
    """By how much a cell must lie from the median. Sound cells spread by about `usual_sigma`.

    That counts for less, the more peers there are to show their own spread.
    """
    few = min(tuning.FEW_CELLS / len(values), 1.0)
    return max(least, tuning.PEER_SIGMAS * max(spread_of(values), few * usual_sigma))


def outliers(own: Bounds, peers: Bounds, least: float) -> Floats:
    """How far each outlying cell is proven to lie from its `peers`; 0 for the other cells."""
    apart = own.beyond(peers)
    if not anywhere(np.abs(apart) > least):
        return np.zeros_like(apart)
    if (cells := apart.shape[-1]) >= 3 * tuning.FEW_CELLS:
        # Modules differ in heat, age and wiring, so a cell must also stand out in its own.
        beside = tuning.FEW_CELLS // 2
        first = np.clip(np.arange(cells) - beside, 0, cells - 2 * beside - 1)
        near = first[:, None] + np.arange(2 * beside + 1)
        low, high = (np.sort(side[..., near])[..., beside] for side in own)
        peers = Bounds(np.minimum(peers.low, high), np.maximum(peers.high, low))
        apart = own.beyond(peers)
    return np.where(np.abs(apart) > least, apart, 0.0)


def apart_v(cell_v: Floats) -> Floats:
    """From the median of the cells that were read."""
    read_v = cell_v[np.isfinite(cell_v)]
    return cell_v - median_of(read_v) if len(read_v) else cell_v
