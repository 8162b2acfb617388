"""How much of a difference between cells may be acted on, given their error bounds.

Differences are shrunk toward the median by Breiman's (1995) non-negative garrote: to nothing within
the bound, and hardly at all far past it. A distance d is acted on as d * (1 - b**2 / d**2).

The allowance b is the whole bias part of the error bound, plus a part that depends on the cost of
being wrong:

- For equal SOC: 2 sigma, less half the target, which allows that much.
- For capacity, with converters: 1 sigma at the cycle's end, plus a little of the target. A wrong
  move can be undone.
- For capacity, with resistors: 3 such sigmas less half a point, and at least 1 sigma. Burnt charge
  cannot be moved back.

Until a charge has ended, no bias hides a distance that a converter itself has made, or that move
would go on for ever.
"""

from dataclasses import replace

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, largest, mean_of, median_of, smallest
from service.core import tuning
from service.core.estimation.interface import Estimate


def evident(values: Floats, bound: Floats, moved: Floats | None = None) -> Floats:
    """A proven gap between two cells is no reason to move a third whose place is a guess.

    A distance that the equalizer itself has `moved` is not shrunk, or it would be moved again.
    """
    if largest(bound) <= 0:
        return values
    middle: Floats | float = _middle(values)
    apart = values - middle
    if moved is not None:
        made = _within(apart, moved)
        middle, apart = middle + made, apart - made
    kept = np.maximum(1 - np.maximum(bound, 0) ** 2 / (apart**2 + 1e-12), 0.0)
    drawn: Floats = middle + apart * kept
    return drawn


def proven_apart(estimate: Estimate, full: bool) -> Floats | None:
    """How far the cells are proven to lie apart at one end, whatever their sigmas say."""
    order = estimate.health.order
    return order[int(full)] if order is not None and anywhere(order[int(full)]) else None


def at_least(values: Floats, apart: Floats | None) -> Floats:
    """The values, moved only as far as it takes to lie that far apart."""
    if apart is None:
        return values
    bound = median_of((values - apart)[apart != 0]) + apart
    return np.where((bound - values) * apart > 0, bound, values)


def proven_gap(estimate: Estimate) -> float:
    """One vague cell blurs the mean, and with it every relative SOC, but not the absolute ones."""
    sigma, soc = (estimate.relative_sigma, estimate.sigma), estimate.soc
    bounds = (estimate.bound(tuning.BOUND_SIGMAS * either) for either in sigma)
    gap = max(largest(soc - bound) - smallest(soc + bound) for bound in bounds)
    order = knee_order(estimate)
    return gap if order is None else max(gap, largest(order) - smallest(order))


def knee_order(estimate: Estimate) -> Floats | None:
    """Unequal cells keep the order of a knee only near it."""
    if estimate.health.order is None:
        return None
    from_middle = mean_of(estimate.soc) - 0.5
    return proven_apart(estimate, from_middle > 0) if abs(from_middle) > tuning.SIZING_SOC else None


def until_empty(estimate: Estimate) -> Estimate:
    """With sigmas that cover how far the cells may part before one is empty."""
    left = smallest(estimate.soc)
    parting = left * (mean_of(estimate.capacity_ah) / estimate.capacity_ah - 1)
    against = np.maximum(parting * np.sign(estimate.soc - median_of(estimate.soc)), 0)
    sigma = np.maximum(estimate.relative_sigma_after(-left), estimate.relative_sigma)
    sigma += against / tuning.BOUND_SIGMAS
    return replace(estimate, relative_sigma=sigma, sigma=np.maximum(estimate.sigma, sigma))


def own_doing(values: Floats, moved: Floats) -> Floats:
    """The part of each value's distance from the median that comes of being `moved`."""
    return _within(values - _middle(values), moved)


def _within(apart: Floats, moved: Floats) -> Floats:
    made: Floats = np.clip(moved - median_of(moved), np.minimum(apart, 0), np.maximum(apart, 0))
    return made


def _middle(values: Floats) -> float:
    return float(np.sort(values)[len(values) // 2])
