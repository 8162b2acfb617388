"""Pairs a late current with the voltages of its own moment.

The lag is the peak of the cross-correlation between the sensor's steps and the cells' (Knapp
& Carter, 1976). The estimator and the diagnoses get the cells that much later. The gate
always has the newest.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.arrays import Floats
from service.core import tuning
from service.core.estimation.interface import Sample


@dataclass(slots=True)
class SensorLag:
    cycles: int = 0
    steps_v: list[float] = field(default_factory=list)  # of the mean cell, the newest first
    scores: Floats | float = 0.0  # by lag, the sum of the products of the two steps
    squares: float = 0.0  # of the sensor's steps
    held: list[Sample] = field(default_factory=list)

    def learn(self, step_v: float, step_a: float, ohm: float, cycle_s: float) -> None:
        """From the steps of one cycle. `step_a` is 0 unless it is clear of the noise."""
        steps_v = self.steps_v = self.steps_v or [0.0] * (
            math.ceil(tuning.LONGEST_LAG_S / cycle_s) + 1
        )
        steps_v[:] = step_v if math.isfinite(step_v) else 0.0, *steps_v[:-1]
        if not step_a:
            return
        # Less a running median, or a knee or a smooth load would fit some lag.
        around_v = sliding_window_view(np.pad(steps_v, 2, "reflect"), 5)
        sharp_v = steps_v - np.sort(around_v)[:, 2]
        scores = self.scores = tuning.STEP_MEMORY * self.scores + step_a * sharp_v
        self.squares = tuning.STEP_MEMORY * self.squares + step_a**2
        best = int(
            np.maximum(scores, -scores / tuning.BETTER_LAG).argmax()
        )  # it may be backwards as well
        usual = max(1, int(tuning.USUAL_LAG_S / cycle_s))
        in_use = np.abs(scores[self.cycles or slice(usual + 1)]).max()
        clear = max(
            tuning.ANSWER_SHARE / 2 * ohm * self.squares, tuning.CLEAR_V * math.sqrt(self.squares)
        )
        if abs(scores[best]) > max(tuning.BETTER_LAG * in_use, clear):
            self.cycles = best if best > usual else 0

    def aligned(self, sample: Sample) -> Sample:
        """When the lag changes, no charge of the equalizer's is lost or counted twice."""
        if not (self.cycles or self.held):
            return sample
        waiting = [*self.held, sample]
        count = max(len(waiting) - self.cycles, 0)
        due, self.held = waiting[:count], waiting[count:]
        none = np.zeros_like(sample.cell_v)
        balance_as = sum((s.mean_balance_a * s.interval_s for s in due), none)
        return replace(
            sample,
            mean_balance_a=balance_as / (sample.interval_s or 1.0),
            balance_a=(due[-1] if due else waiting[0]).balance_a,
            cell_v=due[-1].cell_v if due else none + np.nan,
        )
