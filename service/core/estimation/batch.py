"""How the cells may differ, all alike, from the specimen that the model was fitted to.

A plateau is the same in every batch. A sloping curve is not: its middle may lie a few points to
one side, and be steeper or flatter. The first can never be seen from one place on the curve. The
second is doubted once the cells relax at another pace than the model's, as doubt costs time.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import mean_of, median_of
from service.core.estimation.belief import Belief
from service.core.estimation.states import FOREIGN_SHAPE, State
from service.core.estimation.surprises import only

SKEW_SOC = 0.025  # RMS; the ends stay where they are
UNPROVEN_SOC = 0.1  # the same, while the cells may yet be of another make
END_SKEW = 0.2
SLOPE_ERROR = 0.25
FOREIGN_SLOWING, STRIDE = 0.35, 0.3
MOST_SLOWING = math.log(10)
WIDENED = {State.SLOWING: 1.0, State.POLARISATION: 0.3}


@dataclass(slots=True)
class Batch:
    sloping: bool
    skew: float  # what is left of that doubt
    read_off: Floats  # each distance from the others that the curve gave
    foreign: bool = False
    slowed: float = 0.0  # the logarithm by which the slow time constant has been changed

    @classmethod
    def blank(cls, cells: int, sloping: bool, skew: float | None = None) -> "Batch":
        """`skew` is given if the SOCs do not come from the curve."""
        unproven = UNPROVEN_SOC if cells > 1 else SKEW_SOC  # one cell cannot prove its model
        return cls(sloping, unproven * sloping if skew is None else skew, np.zeros(cells))

    @property
    def slope_doubt(self) -> Floats:
        """By how much each cell's first distance from the others may have been misread."""
        return SLOPE_ERROR * self.read_off * self.foreign

    def note_placed(self, soc: Floats, cells: Bools) -> None:
        self.read_off = np.where(cells, soc - median_of(soc), self.read_off)

    def follow(self, belief: Belief, proven: bool) -> Belief:
        """`proven` says that the pack has borne out much of the curve."""
        mean = belief.average
        level, slowing = min(max(mean_of(mean[State.SOC]), 0), 1), float(mean[State.SLOWING, 0])
        self.skew = min(self.skew, END_SKEW * level * (1 - level) * (1 if proven else 3))
        self.skew = min(self.skew, SKEW_SOC if proven else UNPROVEN_SOC)
        if not self.foreign and self.sloping and abs(slowing) > FOREIGN_SLOWING:
            self.foreign = True
            belief = self._widened(belief)
        if not self.foreign:
            return belief
        # The filter's correction to the time constant is linear, and does not reach so far.
        slowed = self.slowed + min(max(slowing, -STRIDE), STRIDE)
        slowing = min(max(slowed, -MOST_SLOWING), MOST_SLOWING) - self.slowed
        self.slowed += slowing
        means = belief.mean.copy()
        means[:, State.SLOWING] -= slowing
        return replace(belief, mean=means)

    def _widened(self, belief: Belief) -> Belief:
        error = self.slope_doubt
        shape = only(State.SHAPE, np.full(len(error), FOREIGN_SHAPE))
        belief = belief.with_own(only(State.SOC, error), shape)
        sigmas: dict[State, Floats | float] = {State.SOC: error, **WIDENED}
        for state, sigma in sigmas.items():
            belief = belief.with_shared(state, sigma)
        return belief
