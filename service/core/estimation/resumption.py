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
from service.core.estimation.placement import FLAT_V
from service.core.estimation.states import USUAL_LEAK, State
from service.core.estimation.surprises import only
from service.core.estimation.voltage import Readings

UNSAVED_SHARE = 1.15  # by which a doubt may grow between two saves
# In the cell's own time.
FLOOR_S, REPORTED_S = 600.0, 86_400.0
SWAPPING_S = 60.0  # the least that it takes
NEW_GAIN, NEW_RESISTANCE = 0.07, 0.3  # RMS, of a new cell against the old one
OFFSET_V, PROVING_SOC = 0.3, 0.4
FEWEST_CELLS = 3  # to outvote one
PARTING_SHARE, LOAD_SHARE = 0.25, 0.25
RESIZED, PROOF_SIGMAS = 0.06, 4.0


@dataclass(frozen=True, slots=True)
class Resumption:
    """By cell, as saved."""

    doubts: Floats  # in three rows: sigma, relative sigma, and what is unconfirmed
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

    def jumps(self, belief: Belief, readings: Readings) -> Floats:
        """How far the first voltages put each cell from its saved place among the others, or 0.

        The filter cannot be left to find this: it would sooner move the whole pack to a knee,
        where any voltage is plausible.
        """
        mean, read, model = belief.average, readings.window.read, readings.model
        if np.count_nonzero(read) < FEWEST_CELLS:
            return np.zeros(len(read))
        learnt_v = mean[State.CHANNEL] + mean[State.OHMIC] * readings.ohmic_v
        rested_v = belief.weight @ readings.rested_v - learnt_v
        slack_v = FLAT_V / 2 + LOAD_SHARE * readings.load_v
        if model.has_plateau:  # there a common error would pass for a difference too
            slack_v = slack_v + readings.usual.hysteresis_v + readings.load_v
        low, moved, high = (model.soc_at(rested_v + way * slack_v) - self.soc for way in (-1, 0, 1))
        used = median_of(moved[read])
        apart = np.maximum(low - median_of(high[read]), median_of(low[read]) - high)
        # Unequal cells have parted meanwhile, on a curve that is not quite known.
        parted = PARTING_SHARE * (abs(used) + np.abs(self.soc - median_of(self.soc)))
        proven = read & self.swappable & (apart > PROOF_SIGMAS * self.doubts[1] + parted)
        return np.where(proven, moved - used, 0.0)

    def change(self, gain: Floats, gain_sigma: Floats) -> Change | None:
        """`gain_sigma` is a share of the gain."""
        if self.age_s > 7 * REPORTED_S:
            return None
        grown = self.gain / gain / median_of(self.gain / gain) - 1
        proven = np.abs(grown) > RESIZED + PROOF_SIGMAS * np.hypot(gain_sigma, self.gain_sigma)
        return Change(self.jumped * (self.age_s < REPORTED_S), grown * (proven & ~self.swappable))


@dataclass(slots=True)
class HiddenOffset:
    """A jump that is taken for charge may be a false reading, until a long swing has shown none."""

    volts: Floats  # by which each cell would then be above its reading
    level: float = 0.0  # the pack's, at the jump

    def note(self, jumped: Floats, readings: Readings, weight: Floats) -> None:
        model = readings.model
        soc = model.soc_at(weight @ readings.rested_v)
        by_v = model.rest_v(np.clip(soc - jumped, 0, 1)) - model.rest_v(soc)
        self.volts = np.clip(self.volts + np.where(jumped, by_v, 0.0), -OFFSET_V, OFFSET_V)
        self.level = median_of(soc)

    def follow(self, level: float, sigma: float) -> None:
        if abs(level - self.level) > PROVING_SOC + sigma:
            self.volts = np.zeros_like(self.volts)
