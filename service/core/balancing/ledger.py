"""What the owner gets: the pack's usable charge, and what balancing has added and cost."""

import math
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from drivers.arrays import Floats
from drivers.reductions import anywhere, smallest
from service.core.estimation.interface import Estimate


class Totals(BaseModel):
    """A ledger as it is saved."""

    model_config = ConfigDict(allow_inf_nan=False)

    given_ah: list[float]
    loss_wh: float


class Capacity(NamedTuple):
    usable_ah: float  # from the first cell full to the first cell empty
    added_ah: float  # over the same pack if it had been left alone
    limits_charge: int  # the cell that is full first, counted from 1
    limits_discharge: int


class Ledger(NamedTuple):
    """Since the saved state began."""

    given_as: Floats  # to each cell by the equalizer, net
    loss_ws: float = 0.0

    @staticmethod
    def of(totals: Totals) -> "Ledger":
        return Ledger(3600 * np.array(totals.given_ah), 3600 * totals.loss_wh)

    @property
    def totals(self) -> Totals:
        given_ah = (self.given_as / 3600).round(6).tolist()
        return Totals(given_ah=given_ah, loss_wh=round(self.loss_ws / 3600, 6))

    def after(self, cell_as: Floats, cell_v: Floats) -> "Ledger":
        lost_ws = -float(cell_as @ cell_v)
        if not math.isfinite(lost_ws) or not lost_ws:
            return self
        return Ledger(self.given_as + cell_as, self.loss_ws + lost_ws)

    def capacity(self, estimate: Estimate, cycle_ah: float | None) -> Capacity | None:
        """None until every SOC is known. `cycle_ah` is what the plan makes of the pack."""
        full_ah = estimate.capacity_ah
        held_ah = estimate.soc * full_ah
        if anywhere(np.isnan(held_ah)):
            return None
        now_ah = max(usable_ah(held_ah, full_ah), cycle_ah or 0.0)
        alone_ah = usable_ah(held_ah - self.given_as / 3600, full_ah)
        first_full, first_empty = int((full_ah - held_ah).argmin()), int(held_ah.argmin())
        return Capacity(now_ah, now_ah - alone_ah, first_full + 1, first_empty + 1)


def usable_ah(held_ah: Floats, capacity_ah: Floats) -> float:
    """From the first cell empty to the first cell full."""
    return max(float(smallest(held_ah) + smallest(capacity_ah - held_ah)), 0.0)
