"""What a restart leaves in doubt. While nothing watched, any cell may have been drained or swapped.

The saved belief keeps only sigmas, so the filter would take the same voltages for new evidence.
For a while, then, no SOC is published as surer than it was saved.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, median_of
from service.core.estimation.belief import Belief
from service.core.estimation.interface import Change
from service.core.estimation.states import USUAL_LEAK, State
from service.core.estimation.surprises import only

UNSAVED_SHARE = 1.15  # by which a doubt may grow between two saves
# In the cell's own time.
FLOOR_S, REPORTED_S = 600.0, 86_400.0
SWAPPING_S = 60.0  # the least that it takes
NEW_GAIN, NEW_RESISTANCE = 0.07, 0.3  # RMS, of a new cell against the old one
JUMP_SOC, RESIZED, PROOF_SIGMAS = 0.015, 0.06, 4.0


@dataclass(frozen=True, slots=True)
class Resumption:
    """By cell, as saved."""

    doubts: (
        Floats  # the sigmas of the SOC and of its distance from the mean, and what is unconfirmed
    )
    soc: Floats
    gain: Floats
    gain_sigma: Floats
    swappable: Bools  # its size has yet to be put in doubt
    jumped: Floats  # SOC against the median cell, if its first voltage refuted the saved one
    age_s: float = 0.0

    def at_least(self, doubts: Floats) -> Floats:
        return np.where(np.abs(doubts) > np.abs(self._floor), doubts, self._floor)

    def to_save(self, doubts: Floats) -> Floats:
        """Without the margin, which a loop of crashes would compound."""
        return np.where(np.abs(doubts) > np.abs(self._floor), doubts, doubts / UNSAVED_SHARE)

    @property
    def _floor(self) -> Floats:
        return self.doubts * (UNSAVED_SHARE * math.exp(-((self.age_s / FLOOR_S) ** 2)))

    def with_swaps(self, belief: Belief, odd: Bools) -> tuple["Resumption", Belief]:
        """A cell that is out of line for the first time may be another one."""
        if not anywhere(cells := odd & self.swappable):
            return self, belief
        mean = belief.average
        to_label = mean[State.CELL_GAIN] + mean[State.PACK_GAIN]
        errors = [only(State.CELL_GAIN, cells * np.hypot(to_label, NEW_GAIN))]
        errors.append(only(State.LEAK, cells * np.hypot(mean[State.LEAK], USUAL_LEAK)))
        for state in State.OHMIC, State.POLARISATION:
            worn = mean[state] - median_of(mean[state])
            errors.append(only(state, cells * np.hypot(worn, NEW_RESISTANCE)))
        return replace(self, swappable=self.swappable & ~cells), belief.with_own(*errors)

    def with_jumps(self, soc: Floats, first: Bools) -> "Resumption":
        """These cells have had their `first` voltage. What all have moved by is only use."""
        used = median_of(soc - self.soc)
        moved = soc - self.soc - used * self.gain / median_of(self.gain)
        allowed = JUMP_SOC + PROOF_SIGMAS * (self.doubts[1] + abs(used) * self.gain_sigma)
        return replace(self, jumped=np.where(first & (np.abs(moved) > allowed), moved, self.jumped))

    def change(self, gain: Floats, gain_sigma: Floats) -> Change | None:
        """`gain_sigma` is a share of the gain."""
        if self.age_s > 7 * REPORTED_S:
            return None
        grown = self.gain / gain / median_of(self.gain / gain) - 1
        proven = np.abs(grown) > RESIZED + PROOF_SIGMAS * np.hypot(gain_sigma, self.gain_sigma)
        return Change(self.jumped * (self.age_s < REPORTED_S), grown * (proven & ~self.swappable))
