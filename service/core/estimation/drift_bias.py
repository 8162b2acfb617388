"""SOC that the voltages have added to a cell with no current to explain it.

It may be a leak, or a reading that drifts, and the filter cannot tell which. So its corrections are
summed with forgetting, as in Page's (1954) cumulative sum. What passes an allowance is the bias.
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import median_of
from service.core import tuning
from service.core.estimation.states import State, gain_of


@dataclass(slots=True)
class DriftBias:
    """Arrays are by cell, against the median one. They are replaced, never written to."""

    while_placed: Floats  # the corrections to an SOC that was well known
    overall: Floats  # on a plateau, a drifting reading makes its cell vague as it leads it away
    placed: Bools

    @classmethod
    def blank(cls, cells: int) -> "DriftBias":
        return cls(np.zeros(cells), np.zeros(cells), np.zeros(cells, bool))

    def add(self, corrected: Floats, sigma: Floats, quiet_s: Floats, elapsed_s: float) -> None:
        """`sigma` is from before the correction. An outlier's own inflation does not count."""
        self.placed = (sigma < tuning.PLACED_SOC) | (self.placed & (quiet_s < tuning.SPELL_S))
        kept = math.exp(-elapsed_s / tuning.MEMORY_S)
        self.while_placed = kept * self.while_placed + corrected * self.placed
        self.overall = kept * self.overall + corrected * np.isfinite(sigma)

    def explain(self, cells: Bools) -> None:
        self.while_placed, self.overall = self.while_placed * ~cells, self.overall * ~cells

    def bias(self, mean: Floats) -> Floats:
        """Cells neither grow nor leak inward, so one that seems to has no allowance.

        It is doubled, as the filter has put as much again down to capacity or resistance.
        """
        size = 1 / gain_of(mean)
        high = mean[State.SOC] > median_of(mean[State.SOC])  # a BMS may feed the low ones
        impossible = size > max(median_of(size), 1.0) + tuning.SIZE_SHARE
        impossible |= high & (mean[State.LEAK] < -tuning.FAST_LEAK)
        overall: Floats = np.abs(self.overall) - tuning.LEG_SOC * ~impossible
        placed: Floats = np.abs(self.while_placed) - tuning.PLACED_SOC
        return 2 * np.maximum(placed, np.maximum(overall, 0.0))
