"""How much two successive readings of a resting cell differ."""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import everywhere, median_of

LEAST_V = 0.00015
EVERY = 8  # cycles
MEMORY = 0.8
RISE = 1.5  # a load step is not noise, so one sample may raise the estimate by no more than this
SIGMA_PER_MEDIAN = 1.5


@dataclass(slots=True)
class Noise:
    least_v: float
    sigma_v: float
    last_v: Floats | None = None
    cycles: int = 0

    @classmethod
    def blank(cls, resolution_v: float) -> "Noise":
        least_v = max(LEAST_V, resolution_v / 2)
        return cls(least_v, 2 * least_v)

    def add(self, cell_v: Floats) -> None:
        last_v, self.last_v = self.last_v, cell_v
        self.cycles += 1
        if last_v is None or (self.cycles % EVERY and self.cycles > EVERY):
            return
        change_v = cell_v - last_v
        if everywhere(np.isfinite(change_v)):
            seen_v = SIGMA_PER_MEDIAN * median_of(np.abs(change_v - median_of(change_v)))
            mixed_v = MEMORY * self.sigma_v + (1 - MEMORY) * seen_v
            self.sigma_v = max(min(mixed_v, RISE * self.sigma_v), self.least_v)
