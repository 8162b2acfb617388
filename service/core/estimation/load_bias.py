"""SOC that was read off the voltages under one unbroken load, and may only be resistance.

A cold or worn cell sags more than the others, and by more as it empties. Until the load rests or
turns, that looks like a different SOC or capacity. So each cell is also followed by counting alone.
Its distance from that count is the bias, as far as the load's drop could explain it.
"""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, everywhere, median_of
from service.core.cells.model import CellModel

HEAVY_V = 0.06  # under a larger drop, the model's resistance says too little about the real one
# Cells that are first read this many drops apart are truly apart, by more than a bias could add.
PROVING_DROPS = 1.5
SLACK_SOC = 0.005  # the sigmas cover this much


@dataclass(slots=True)
class LoadBias:
    soc: Floats  # against the median cell
    counted: Floats
    gain: Floats  # as known before this load
    drop_v: float = 0.0

    @classmethod
    def blank(cls, cells: int) -> "LoadBias":
        return cls(np.zeros(cells), np.full(cells, np.nan), np.ones(cells))

    def follow(
        self, model: CellModel, soc: Floats, gain: Floats, charge: Floats, drop_v: float, new: Bools
    ) -> None:
        """`charge` went in since the last call. `new` cells have just been placed by voltage."""
        within, size_v = soc.clip(0, 1), abs(drop_v)
        ocv_v = model.rest_v(within)
        counted = np.where(np.isnan(self.counted), soc, self.counted + charge * self.gain)
        if anywhere(new):
            proven = size_v < HEAVY_V and np.ptp(ocv_v) > PROVING_DROPS * size_v
            usual = median_of(soc if everywhere(new) else counted[~new])
            counted = np.where(new, soc if proven else usual, counted)
        turned, self.drop_v = drop_v * self.drop_v < 0 and not anywhere(new), drop_v
        apart = soc - counted
        apart = (apart - median_of(apart)) * (not turned)
        least, most = within - model.soc_at(ocv_v + np.array([[size_v], [-size_v]]))
        bias = np.clip(apart, np.minimum(least, 0), np.maximum(most, 0))
        self.soc, self.counted = bias - bias.clip(-SLACK_SOC, SLACK_SOC), soc - bias
        self.gain = np.where(np.abs(bias) <= np.abs(apart) / 2, gain, self.gain)
