"""What the owner gets: the pack's usable charge, what balancing has added, and what it could."""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, mean_of, smallest
from service.core import tuning
from service.core.estimation.interface import Estimate


class Capacity(NamedTuple):
    usable_ah: float  # from the first cell full to the first cell empty
    alone_ah: float  # the same, if the pack had been left alone
    limits_charge: int  # the cell that is full first, counted from 1
    limits_discharge: int


class Gains(NamedTuple):
    resistors_ah: float  # bleeding lines the cells up, so that the smallest is used in full
    active_ah: float  # a lossless circuit would reach the mean cell


def capacity_of(
    estimate: Estimate, given: Floats, at_top: Floats, at_bottom: Floats
) -> Capacity | None:
    """None until every SOC is known. The others are the account now, and at a discharge's ends.

    The load moves all cells alike, so today's cells and the account give those of any other time.
    """
    full_ah = estimate.capacity_ah
    held_ah = estimate.soc * full_ah
    if anywhere(np.isnan(held_ah)):
        return None
    label_ah = full_ah / estimate.health.size
    alone_ah = held_ah - given * label_ah
    room_ah, left_ah = full_ah - alone_ah - at_top * label_ah, alone_ah + at_bottom * label_ah
    return Capacity(
        max(float(smallest(room_ah) + smallest(left_ah)), 0.0),
        usable_ah(alone_ah, full_ah),
        int((full_ah - held_ah).argmin()) + 1,
        int(held_ah.argmin()) + 1,
    )


def usable_ah(held_ah: Floats, capacity_ah: Floats) -> float:
    """From the first cell empty to the first cell full."""
    return max(float(smallest(held_ah) + smallest(capacity_ah - held_ah)), 0.0)


def gains(soc: Floats, capacity_ah: Floats) -> Gains:
    """What an equalizer would add to a pack that has none."""
    now_ah = usable_ah(soc * capacity_ah, capacity_ah)
    return Gains(*(max(float(ah(capacity_ah)) - now_ah, 0.0) for ah in (smallest, mean_of)))


def least_gains(estimate: Estimate) -> Gains:
    """Errors only add to the spread, so this takes the evenest pack that the bounds allow."""
    full_ah = estimate.capacity_ah
    error_ah = tuning.BOUND_SIGMAS * estimate.health.capacity_sigma * full_ah
    even = gains(evened(estimate.soc, estimate.bound()), evened(full_ah, error_ah))
    return Gains(*map(min, even, gains(estimate.soc, full_ah)))


def evened(values: Floats, error: Floats) -> Floats:
    """Each as near the mean as its error allows."""
    return np.clip(np.full_like(values, mean_of(values)), values - error, values + error)
