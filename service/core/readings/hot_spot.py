"""After an overtemperature, no cell's resistance is known until the pack has cooled.

Most cells share a thermistor, which does not say which of them is hot. Under load a hot cell sags
far less than its neighbours, and that would be learnt as charge or capacity.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from drivers.reductions import largest
from service.core.cells.model import CellModel
from service.core.estimation.interface import Sample

COOLING_C, COOLING_S = 1.0, 900.0  # in the cell's own time; anything slower is the weather
LOAD_C_RATE = 0.05


@dataclass(slots=True)
class HotSpot:
    last_c: float = 0.0
    cooling_s: float = 0.0  # left for it to cool further

    def screened(self, sample: Sample, model: CellModel, max_c: float) -> Sample:
        """Without its voltages, if they were read under load while the heat lasts."""
        warmest_c = largest(sample.temperature_c)
        cooler = self.cooling_s > 0 and warmest_c < self.last_c - COOLING_C
        if cooler or warmest_c > max_c:
            self.last_c, self.cooling_s = warmest_c, COOLING_S
        elif self.cooling_s > 0:
            self.cooling_s -= sample.interval_s * model.speedup
        else:
            return sample
        if abs(sample.pack_a) < LOAD_C_RATE * model.capacity_ah * model.speedup:
            return sample
        return replace(sample, cell_v=np.full_like(sample.cell_v, math.nan))
