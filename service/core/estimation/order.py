"""One-sided proof that some cells lead others, which a mean and a sigma cannot hold.

It is a pair of interval bounds, as in set-membership estimation. Each proof claims only so much,
which bounds the cost of a false reading.

A proof is of up to 2.5 points: one LiFePO4 cell climbs a knee before another, or a cell lags
throughout a charge by more than resistance explains.
"""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import largest, smallest


@dataclass(frozen=True, slots=True)
class Order:
    """Bounds on each cell's SOC, from any common level. They are infinite where there is none."""

    least: Floats
    most: Floats

    @classmethod
    def unknown(cls, cells: int) -> "Order":
        return cls(np.full(cells, -np.inf), np.full(cells, np.inf))

    @property
    def apart(self) -> Floats:
        """How far each cell is at least above, or below, a level between the first and the last."""
        first, last = largest(self.least), smallest(self.most)
        if first <= last:
            return np.zeros(len(self.least))
        between = (first + last) / 2
        return np.maximum(self.least - between, 0) + np.minimum(self.most - between, 0)

    def moved(self, soc: Floats) -> "Order":
        """The equalizer's count uses the proof up."""
        least, most = self.least + soc, self.most + soc
        return Order(least, most) if largest(least) > smallest(most) else Order.unknown(len(soc))
