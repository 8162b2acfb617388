"""What the owner gets: the pack's usable charge, and what balancing has added to it."""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, smallest
from service.core.estimation.interface import Estimate


class Capacity(NamedTuple):
    usable_ah: float  # from the first cell full to the first cell empty
    added_ah: float  # over the same pack if it had been left alone
    limits_charge: int  # the cell that is full first, counted from 1
    limits_discharge: int


def capacity_of(estimate: Estimate, given: Floats, cycle_ah: float | None) -> Capacity | None:
    """None until every SOC is known. `cycle_ah` is what the plan makes of the pack."""
    full_ah = estimate.capacity_ah
    held_ah = estimate.soc * full_ah
    if anywhere(np.isnan(held_ah)):
        return None
    now_ah = max(usable_ah(held_ah, full_ah), cycle_ah or 0.0)
    alone_ah = usable_ah(held_ah - given / estimate.health.size * full_ah, full_ah)
    first_full, first_empty = int((full_ah - held_ah).argmin()), int(held_ah.argmin())
    return Capacity(now_ah, now_ah - alone_ah, first_full + 1, first_empty + 1)


def usable_ah(held_ah: Floats, capacity_ah: Floats) -> float:
    """From the first cell empty to the first cell full."""
    return max(float(smallest(held_ah) + smallest(capacity_ah - held_ah)), 0.0)
