"""What a restart leaves unknown. While nothing watched, any cell may have been drained or swapped.

The saved belief keeps only sigmas, so the filter would take the same voltages for new evidence.
For a while, then, no SOC is published as surer than it was saved.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, median_of
from service.core import tuning
from service.core.estimation.belief import Belief
from service.core.estimation.interface import Change
from service.core.estimation.observation import Voltages
from service.core.estimation.states import State, only


@dataclass(frozen=True, slots=True)
class Resumption:
    """By cell, as saved."""

    errors: Floats  # in three rows: sigma, relative sigma, and bias bound
    soc: Floats
    gain: Floats
    gain_sigma: Floats
    swappable: Bools  # its size has not been inflated yet
    jumped: Floats  # SOC against the median cell, if its first voltage refuted the saved one
    age_s: float = 0.0

    def at_least(self, errors: Floats) -> Floats:
        return np.maximum(errors, self._floor)

    def to_save(self, errors: Floats) -> Floats:
        """Without the margin, which a loop of crashes would compound."""
        return np.where(errors > self._floor, errors, errors / tuning.UNSAVED_SHARE)

    @property
    def _floor(self) -> Floats:
        return self.errors * tuning.UNSAVED_SHARE * math.exp(-((self.age_s / tuning.RESTED_S) ** 2))

    def with_swaps(self, belief: Belief, odd: Bools) -> tuple["Resumption", Belief]:
        """A cell that is an outlier for the first time may be another one."""
        if not anywhere(cells := odd & self.swappable):
            return self, belief
        mean = belief.average
        to_label = mean[State.CELL_GAIN] + mean[State.PACK_GAIN]
        errors = [only(State.CELL_GAIN, cells * np.hypot(to_label, tuning.CAPACITY_SIGMA))]
        errors.append(only(State.LEAK, cells * np.hypot(mean[State.LEAK], tuning.USUAL_LEAK)))
        for state in State.OHMIC, State.POLARISATION:
            worn = mean[state] - median_of(mean[state])
            errors.append(only(state, cells * np.hypot(worn, tuning.MODEL_ERROR)))
        return replace(self, swappable=self.swappable & ~cells), belief.with_own(*errors)

    def jumps(self, belief: Belief, voltages: Voltages) -> Floats:
        """How far the first voltages put each cell from its saved place among the others, or 0.

        The filter cannot be left to find this: it would sooner move the whole pack to a knee,
        where any voltage is plausible.
        """
        mean, read, model = belief.average, voltages.window.read, voltages.model
        if np.count_nonzero(read) <= 2:  # too few to outvote one
            return np.zeros(len(read))
        learnt_v = mean[State.CHANNEL] + mean[State.OHMIC] * voltages.ohmic_v
        rested_v = belief.weight @ voltages.rested_v - learnt_v
        slack_v = tuning.DISTINCT_V / 2 + tuning.MODEL_ERROR * voltages.load_v
        if model.has_plateau:  # there a common error would pass for a difference too
            slack_v = slack_v + voltages.usual.hysteresis_v + voltages.load_v
        low, moved, high = (model.soc_at(rested_v + way * slack_v) - self.soc for way in (-1, 0, 1))
        used = median_of(moved[read])
        apart = np.maximum(low - median_of(high[read]), median_of(low[read]) - high)
        # Unequal cells have parted meanwhile, on a curve that is not quite known.
        parted = tuning.PARTING_SHARE * (abs(used) + np.abs(self.soc - median_of(self.soc)))
        proven = read & self.swappable & (apart > tuning.GATE_SIGMAS * self.errors[1] + parted)
        return np.where(proven, moved - used, 0.0)

    def change(self, gain: Floats, gain_sigma: Floats) -> Change | None:
        """`gain_sigma` is a share of the gain."""
        if self.age_s > tuning.HABIT_S:
            return None
        grown = self.gain / gain / median_of(self.gain / gain) - 1
        error = tuning.SIZE_SHARE + tuning.GATE_SIGMAS * np.hypot(gain_sigma, self.gain_sigma)
        proven = (np.abs(grown) > error) & ~self.swappable
        return Change(self.jumped * (self.age_s < tuning.MEMORY_S), grown * proven)


@dataclass(slots=True)
class HiddenOffset:
    """A jump that is taken for charge may be a false reading, until a long swing has shown none."""

    volts: Floats  # by which each cell would then be above its reading
    level: float = 0.0  # the pack's, at the jump

    def note(self, jumped: Floats, voltages: Voltages, weight: Floats) -> None:
        model = voltages.model
        soc = model.soc_at(weight @ voltages.rested_v)
        by_v = model.rest_v(np.clip(soc - jumped, 0, 1)) - model.rest_v(soc)
        by_v = self.volts + np.where(jumped, by_v, 0.0)
        self.volts = by_v.clip(-tuning.MOST_OFFSET_V, tuning.MOST_OFFSET_V)
        self.level = median_of(soc)

    def follow(self, level: float, sigma: float) -> None:
        if abs(level - self.level) > tuning.PROVING_SOC + sigma:
            self.volts = np.zeros_like(self.volts)
