"""Each cell's share of the pack's voltage steps, which is its resistance over the median cell's.

A cell's steps are regressed on the median cell's, by weighted least squares with forgetting.
The current only says where to look: a BMS seldom reads it at the same instant as the cells.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import largest, median_of
from service.core import tuning
from service.core.cells.model import CellModel
from service.core.diagnosis.outliers import apart_v, spread_of
from service.core.estimation.interface import Sample


@dataclass(slots=True)
class Shares:
    """Time stands still while the pack current is unknown."""

    sums: Floats  # by cell, with x the median cell's step and y its own: 1, and weighted xx, xy, yy
    start: list[Sample] = field(default_factory=list)  # of the next step, and the sample before it
    last: list[Sample] = field(default_factory=list)  # the last two
    span_s: float = 0.0  # from the start to the last
    step_s_ago: float = math.inf

    @classmethod
    def blank(cls, cells: int) -> "Shares":
        return cls(np.zeros((4, cells)))

    def add(self, sample: Sample, model: CellModel, noise_v: float) -> None:
        if not math.isfinite(sample.pack_a):
            self.start, self.last = [], []
            return
        one_c_a, interval_s = model.capacity_ah, sample.interval_s
        self.start, self.last = self.start or [sample], self.last or [sample]
        start, last, least_a = self.start[-1], self.last[-1], tuning.REST_C_RATE * one_c_a
        step_a, further_a = last.pack_a - start.pack_a, sample.pack_a - last.pack_a
        self.step_s_ago += interval_s
        if abs(step_a) < least_a:
            ended = abs(further_a) > least_a or self.span_s > 2 * tuning.WINDOW_S
        elif ended := further_a * math.copysign(1, step_a) < least_a:
            # The cells may be read a little after the current, or a little before it.
            first = self.start[0] if abs(self.start[0].pack_a - start.pack_a) < least_a else start
            end = sample if abs(further_a) < least_a else last
            if self.step_s_ago > 2:  # closer steps would add only cost
                self._step(first, end, noise_v)
        self.start, self.last = self.last if ended else self.start, [last, sample]
        self.span_s = interval_s + (0.0 if ended else self.span_s)

    def measured(self) -> tuple[Floats, Floats]:
        """The shares and their sigmas. A cell that has seen no step has 1 and infinity."""
        count, xx, xy, yy = np.where(self.sums[1] > 1e-9, self.sums, np.nan)
        share = xy / xx
        misfit = np.maximum((yy - share * xy) / np.maximum(count - 1, 1.0), 1.0)
        return np.where(np.isnan(share), 1.0, share), np.fmin(np.sqrt(misfit / xx), np.inf)

    def _step(self, start: Sample, end: Sample, noise_v: float) -> None:
        step_a, step_v = end.pack_a - start.pack_a, end.cell_v - start.cell_v
        read = np.isfinite(step_v)
        if not step_a or 2 * np.count_nonzero(read) <= len(read):
            return
        x = median_of(step_v[read])
        if x * math.copysign(1, step_a) < 2 * tuning.APART_V:
            return
        if largest(np.abs(end.balance_a - start.balance_a)) > tuning.STEADY_SHARE * abs(step_a):
            return
        lighter = min(start, end, key=lambda sample: abs(sample.pack_a))
        unloaded_v = start.cell_v - step_v * start.pack_a / step_a
        rest_v = np.minimum(np.abs(apart_v(unloaded_v)), np.abs(apart_v(lighter.cell_v)))
        # A cell that rests as far from the others as a knee is may have twice their resistance.
        variance = (rest_v / tuning.KNEE_V * np.maximum(abs(x), np.abs(step_v))) ** 2
        variance += 2 * noise_v**2 + (tuning.STEP_ERROR * x) ** 2
        variance += spread_of(step_v[read]) ** 2  # in some steps, whole modules are read late
        y, weight = np.where(read, step_v, 0.0), np.where(read, 1 / variance, 0.0)
        kept = math.exp(-self.step_s_ago / tuning.SETTLING_S) * (self.step_s_ago < tuning.STALE_S)
        self.sums = kept * self.sums + [read, weight * x * x, weight * x * y, weight * y * y]
        self.step_s_ago = 0.0
