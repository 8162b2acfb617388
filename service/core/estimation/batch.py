"""Cells of another batch than the model's specimen, which show by relaxing at another pace.

Once they do, the slow time constant is adapted, and the covariance is widened for a curve of
another shape. It is not widened from the start, as that would slow every run.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import median_of
from service.core import tuning
from service.core.cells.model import CellModel
from service.core.estimation.belief import Belief, Transition
from service.core.estimation.states import State, only
from service.core.window import Window


@dataclass(slots=True)
class Batch:
    foreign: bool = False
    slowed: float = 0.0  # the logarithm by which the slow time constant has been changed

    def widen(self, step: Transition, window: Window) -> None:
        if self.foreign:
            balancing_v = np.abs(window.polarisation_v - median_of(window.polarisation_v))
            lag_v = np.sqrt(1 - step.decay[State.LAG] ** 2) * balancing_v * tuning.FOREIGN_LAG
            step.own_variance[State.LAG] = (np.sqrt(step.own_variance[State.LAG]) + lag_v) ** 2
            step.own_variance[State.SHAPE] *= tuning.FOREIGN_SHAPE**2

    def after(self, belief: Belief, model: CellModel, misread: Floats) -> tuple["Batch", Belief]:
        """`misread` is the SOC by which the model's slope may have misplaced each cell."""
        slowing = float(belief.average[State.SLOWING, 0])
        if not self.foreign:
            if model.has_plateau or model.coverage or abs(slowing) < tuning.FOREIGN_SLOWING:
                return self, belief
            belief = _widened(belief, misread)
        # The filter's correction to the time constant is linear, and does not reach far.
        stride, most = tuning.FOREIGN_SLOWING, math.log(2 * tuning.SLOWER)
        slowed = float(np.clip(self.slowed + np.clip(slowing, -stride, stride), -most, most))
        mean = belief.mean.copy()
        mean[:, State.SLOWING] -= slowed - self.slowed
        return Batch(True, slowed), replace(belief, mean=mean)


def _widened(belief: Belief, error: Floats) -> Belief:
    shape = only(State.SHAPE, np.full(len(error), tuning.FOREIGN_SHAPE))
    belief = belief.with_own(only(State.SOC, error), shape).with_shared(State.SOC, error)
    return belief.with_shared(State.SLOWING, 1.0).with_shared(
        State.POLARISATION, tuning.MODEL_ERROR
    )
