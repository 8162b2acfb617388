"""How much two successive readings of a cell differ, by their median absolute deviation."""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import everywhere, median_of
from service.core import tuning
from service.core.diagnosis.outliers import SIGMA_PER_DEVIATION


@dataclass(slots=True)
class Noise:
    least_v: float
    sigma_v: float
    last_v: Floats | None = None
    cycles: int = 0

    @classmethod
    def blank(cls, resolution_v: float) -> "Noise":
        least_v = max(tuning.LEAST_NOISE_V, resolution_v / 2)
        return cls(least_v, 2 * least_v)

    def add(self, cell_v: Floats) -> None:
        last_v, self.last_v = self.last_v, cell_v
        self.cycles += 1
        due = self.cycles <= tuning.NOISE_CYCLES or not self.cycles % tuning.NOISE_CYCLES
        if last_v is None or not due:
            return
        change_v = cell_v - last_v
        if everywhere(np.isfinite(change_v)):
            seen_v = SIGMA_PER_DEVIATION * median_of(np.abs(change_v - median_of(change_v)))
            mixed_v = tuning.NOISE_MEMORY * self.sigma_v + (1 - tuning.NOISE_MEMORY) * seen_v
            self.sigma_v = max(min(mixed_v, tuning.NOISE_RISE * self.sigma_v), self.least_v)
