"""How far the cells have parted under loads that nobody counted.

Cells of unequal size part as the pack fills and meet again as it empties. Lining them up at one
rest would only set them further apart at the next. So what they have parted by is not acted on.

From when the cells are first well known, that is what the voltages have added to each. Before
then it is a guess, until the pack has been well known at a second level. Charge is in SOC.
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import median_of
from service.core.estimation.interface import Estimate
from service.core.estimation.surprises import PLACED_SIGMA
from service.core.window import Window

SETTLING_H = 3.0  # for the filter to catch up after the load
LIFE_H = 30 * 24.0  # what the cells keep for this long is no matter of size
UNEQUAL = 0.07  # of the load's charge, by which a cell is taken to part until it is seen
MOST_UNEQUAL = 0.3
LEVEL_SIGMA = 0.05  # differences that are read at an unknown place on the curve are not well known
TELLING_SOC = 0.15  # two levels this far apart count as much as that guess


@dataclass(slots=True)
class Parting:
    """Arrays are by cell, and are replaced, never written to."""

    soc: Floats | float = 0.0  # against the median cell, since the cells were placed
    rate: Floats | float = 0.0  # the same per unit of the pack's SOC, as seen over `span`
    span: float = 0.0
    placed: bool = False
    before: float = 0.0  # by which the pack moved before they were placed, and since
    since: float = 0.0
    settling_h: float = 0.0

    @classmethod
    def blank(cls, cells: int) -> "Parting":
        return cls(np.zeros(cells), np.zeros(cells))

    def follow(self, window: Window, moved: Floats, before: Estimate) -> None:
        """By how much the voltages have just moved SOCs from the estimate `before`."""
        hours, usual_sigma = window.duration_s / 3600, median_of(before.relative_sigma)
        self.settling_h = SETTLING_H if window.uncounted else max(self.settling_h - hours, 0.0)
        known = usual_sigma < PLACED_SIGMA and median_of(before.sigma) < LEVEL_SIGMA
        kept = math.exp(-hours / LIFE_H)
        self.soc, self.before, self.since = kept * self.soc, kept * self.before, kept * self.since
        self.placed |= known
        if not self.settling_h or math.isnan(usual_sigma):
            return
        level = median_of(moved)
        if not self.placed:
            self.before += level
            return
        self.soc, self.since = self.soc + moved - level, self.since + level
        if known and abs(self.since) > max(self.span - TELLING_SOC, TELLING_SOC):
            self.rate, self.span = self.soc / self.since, max(self.span, abs(self.since))

    def beside(self, unconfirmed: Floats, soc: Floats) -> Floats:
        """The larger of the two. Only what sets a cell apart can lead to a wrong move."""
        if not (self.before or self.since):
            return unconfirmed
        apart, seen = soc - median_of(soc), self.span**2 / (self.span**2 + TELLING_SOC**2)
        most = MOST_UNEQUAL * abs(self.since)  # what is left at the same level is real
        parted = (
            np.clip(np.zeros_like(soc) + self.soc, -most, most) + seen * self.rate * self.before
        )
        parted -= median_of(parted)
        parted += (1 - seen) * np.sign(apart) * UNEQUAL * abs(self.before)
        parted = parted.clip(np.minimum(apart, 0.0), np.maximum(apart, 0.0))
        return np.where(np.abs(parted) > np.abs(unconfirmed), parted, unconfirmed)
