"""Giving a cell back what was taken from it before it proved small.

No capacity shows before a load, so at rest a small cell that starts out high is drained like any
other, and would then end the first discharge early. Undoing a move needs no proof: at worst it
leaves the pack as it was. It happens once, as lining up the top takes the same charge out again.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import largest
from service.core.balancing.evidence import own_doing
from service.core.estimation.interface import Estimate

OWED_SOC = 0.01  # a smaller debt is not worth moving back


@dataclass(slots=True)
class Payback:
    stage: Literal["watching", "paying", "over"] = "watching"
    given_as: Floats | None = None  # by the equalizer, since the daemon began

    def count(self, cell_as: Floats) -> None:
        self.given_as = cell_as if self.given_as is None else self.given_as + cell_as

    def begin_if_owed(self, estimate: Estimate) -> None:
        if self.stage == "watching" and largest(self.owed(estimate)) > OWED_SOC:
            self.stage = "paying"

    def end(self) -> None:
        if self.stage == "paying":
            self.stage = "over"

    def owed(self, estimate: Estimate) -> Floats:
        """What was taken from each cell, as far as that leaves it below the median."""
        assert self.given_as is not None
        given = self.given_as / (3600 * estimate.capacity_ah)
        return np.maximum(-own_doing(estimate.soc, given), 0.0)
