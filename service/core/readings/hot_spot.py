"""After an overtemperature, no cell's resistance is known until the pack has cooled.

Most cells share a thermistor, which does not say which of them is hot. Under load a hot cell sags
far less than its neighbours, and that would be learnt as charge or capacity.
"""

from dataclasses import dataclass

import numpy as np

from service.core import tuning
from service.core.cells.model import CellModel
from service.core.readings.validator import Reading


@dataclass(slots=True)
class HotSpot:
    last_c: float = 0.0
    cooling_s: float = 0.0  # left for it to cool further

    def misleads(self, reading: Reading, model: CellModel, max_c: float, faulted: bool) -> bool:
        """Whether these voltages were read under load while the heat lasts.

        One reading past `max_c` spoils only itself. The wait begins once it is `faulted`.
        """
        sample = reading.sample
        warmest_c = float(np.fmax.reduce(reading.measurement.scan.temperature_c, initial=-np.inf))
        hot, cooler = warmest_c > max_c, -np.inf < warmest_c < self.last_c - tuning.COOLING_C
        if (hot and faulted) or (cooler and self.cooling_s):
            self.last_c, self.cooling_s = warmest_c, tuning.RESTED_S
        else:
            self.cooling_s = max(self.cooling_s - sample.interval_s, 0.0)
        return (hot or self.cooling_s > 0) and not model.at_rest(sample.pack_a)
