"""How far the cells have parted under loads that nobody counted.

Cells of unequal size part as the pack fills and meet again as it empties. Lining them up at one
rest would only set them further apart at the next. So what they have parted by is a bias.

From when the cells are first well known, that is what the voltages have added to each. Before
then it is a guess, until the pack has been well known at a second level. Charge is in SOC.
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import median_of
from service.core import tuning
from service.core.estimation.interface import Estimate
from service.core.window import Window


@dataclass(slots=True)
class CapacityBias:
    """Arrays are by cell, and are replaced, never written to."""

    soc: Floats  # against the median cell, since the cells were placed
    rate: Floats  # the same per unit of the pack's SOC, as seen over `span`
    span: float = 0.0
    placed: bool = False
    before: float = 0.0  # by which the pack moved before they were placed, and since
    since: float = 0.0
    settling_s: float = 0.0

    def follow(self, window: Window, moved: Floats, before: Estimate) -> None:
        """By how much the voltages have just moved SOCs from the estimate `before`."""
        elapsed_s, usual_sigma = window.duration_s, median_of(before.relative_sigma)
        self.settling_s = max(self.settling_s - elapsed_s, tuning.SETTLING_S * window.uncounted)
        known = usual_sigma < tuning.PLACED_SOC and median_of(before.sigma) < tuning.SWING_SOC
        kept = math.exp(-elapsed_s / tuning.AGEING_S)
        self.soc, self.before, self.since = kept * self.soc, kept * self.before, kept * self.since
        self.placed |= known
        if not self.settling_s or math.isnan(usual_sigma):
            return
        level = median_of(moved)
        if not self.placed:
            self.before += level
            return
        self.soc, self.since = self.soc + moved - level, self.since + level
        if known and abs(self.since) > max(self.span - tuning.TELLING_SOC, tuning.TELLING_SOC):
            self.rate, self.span = self.soc / self.since, max(self.span, abs(self.since))

    def bias(self, soc: Floats) -> Floats:
        """Only what sets a cell apart can lead to a wrong move."""
        if not (self.before or self.since):
            return self.soc
        apart, seen = soc - median_of(soc), self.span**2 / (self.span**2 + tuning.TELLING_SOC**2)
        most = tuning.PARTING_SHARE * abs(self.since)  # what is left at the same level is real
        parted = self.soc.clip(-most, most) + seen * self.rate * self.before
        parted -= median_of(parted)
        parted += (1 - seen) * np.sign(apart) * tuning.CAPACITY_SIGMA * abs(self.before)
        return np.asarray(parted.clip(np.minimum(apart, 0.0), np.maximum(apart, 0.0)))
