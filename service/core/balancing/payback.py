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
from service.core import tuning
from service.core.balancing.evidence import own_doing
from service.core.estimation.interface import Estimate


@dataclass(slots=True)
class Payback:
    stage: Literal["watching", "paying", "over"] = "watching"

    def begin_if_owed(self, estimate: Estimate, given: Floats) -> None:
        if self.stage == "watching" and largest(owed(estimate, given)) > tuning.PLACED_SOC:
            self.stage = "paying"

    def end(self) -> None:
        if self.stage == "paying":
            self.stage = "over"


def owed(estimate: Estimate, given: Floats) -> Floats:
    """What was taken from each cell, as far as that leaves it below the median."""
    return np.maximum(-own_doing(estimate.soc, given / estimate.health.size), 0.0)
