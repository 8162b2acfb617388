"""Averages a noisy current while the load holds still, so that a rest reads as a rest.

The average starts again at each step that the sensor or the cells show. A quiet sensor is left as
it is.
"""

import math
from dataclasses import dataclass, field, replace

from service.core import tuning
from service.core.cells.model import CellModel
from service.core.estimation.interface import Sample

SIGMA_PER_MEDIAN = 0.6  # of white noise's second differences


@dataclass(slots=True)
class SensorNoise:
    sigma_a: float = 0.0
    last_a: list[float] = field(default_factory=list)
    bends_a: list[float] = field(default_factory=list)  # second differences, which ramps lack
    count: int = 0  # of the samples in the two means
    mean_a: float = 0.0
    mean_v: float = 0.0

    def add(self, reading_a: float) -> None:
        last_a = self.last_a = [*self.last_a[-2:], reading_a]
        if len(last_a) == 3:
            self.bends_a = [
                *self.bends_a[1 - tuning.NOISE_READINGS :],
                abs(last_a[0] - 2 * last_a[1] + last_a[2]),
            ]
        if len(self.bends_a) == tuning.NOISE_READINGS:
            self.sigma_a = SIGMA_PER_MEDIAN * sorted(self.bends_a)[tuning.NOISE_READINGS // 2]

    def clear(self, step_a: float) -> float:
        """The step between two readings, or 0 if it may be noise."""
        return step_a if abs(step_a) > tuning.GATE_SIGMAS * self.sigma_a else 0.0

    def smoothed(self, sample: Sample, model: CellModel) -> Sample:
        needed = (self.sigma_a / (tuning.QUIET_C_RATE * model.capacity_ah)) ** 2
        most = int(min(needed, tuning.AVERAGING_S / (sample.interval_s or tuning.AVERAGING_S)))
        if most < 2 or math.isnan(sample.pack_a):
            self.count = 0
            return sample
        cell_v = float(sample.cell_v.mean())
        if self.clear(sample.pack_a - self.mean_a) or abs(cell_v - self.mean_v) > tuning.CLEAR_V:
            self.count = 0
        self.count = min(self.count + 1, most)
        if math.isfinite(cell_v):
            self.mean_v += (cell_v - self.mean_v) / self.count
        if self.count == 1:
            self.mean_a = sample.pack_a
            return sample
        self.mean_a += (sample.mean_pack_a - self.mean_a) / self.count
        return replace(sample, pack_a=self.mean_a, mean_pack_a=self.mean_a)
