"""Charge that the cells hold but the string cannot give, and what would free it."""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.core.balancing.capacity import usable_ah

DRAWS = 400


class Share(NamedTuple):
    """Per cent of the mean capacity. The range spans the packs that fit the log."""

    pct: float
    least_pct: float
    most_pct: float


class Stranded(NamedTuple):
    usable_ah: float
    total: Share
    by_resistors: Share  # bleeding lines the cells up, so that the smallest is used in full
    by_active: Share  # the rest takes charge moved between the cells in every cycle


def stranded(
    soc: Floats, sigma: Floats, capacity_ah: Floats, capacity_sigma: Floats, correlation: Floats
) -> Stranded:
    """Sigmas are against the pack's mean; `correlation` is of a cell's SOC with its smallness."""
    own, small = np.random.default_rng(0).standard_normal((2, DRAWS, len(soc)))
    socs = soc + sigma * (correlation * small + np.sqrt(1 - correlation**2) * own)
    capacities_ah = capacity_ah * np.exp(-capacity_sigma * small)
    drawn = [_parts_pct(*pack) for pack in zip(socs, capacities_ah, strict=True)]
    best, (least, most) = _parts_pct(soc, capacity_ah), np.percentile(drawn, [5, 95], axis=0)
    # Errors only ever add to the spread, so draws alone would miss a pack that is in truth even.
    even = _parts_pct(_evened(soc, sigma), _evened(capacity_ah, capacity_ah * capacity_sigma))
    shares = np.array(
        [best, np.min([least, even, best], axis=0), np.maximum(most, best)]
    ).T.tolist()
    return Stranded(usable_ah(soc * capacity_ah, capacity_ah), *(Share(*s) for s in shares))


def _evened(values: Floats, sigma: Floats) -> Floats:
    """Each as near the mean as two sigma allow."""
    return np.clip(np.full_like(values, values.mean()), values - 2 * sigma, values + 2 * sigma)


def _parts_pct(soc: Floats, capacity_ah: Floats) -> Floats:
    mean_ah, least_ah = capacity_ah.mean(), capacity_ah.min()
    now_ah = min(usable_ah(soc * capacity_ah, capacity_ah), least_ah)
    parts: Floats = np.maximum([mean_ah - now_ah, least_ah - now_ah, mean_ah - least_ah], 0)
    return 100 * parts / float(mean_ah)
