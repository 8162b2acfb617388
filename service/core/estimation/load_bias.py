"""SOC that was read off the voltages under one unbroken load, and may only be resistance.

A cold or worn cell sags more than the others, and by more as it empties. Until the load rests or
turns, that looks like a different SOC or capacity. So each cell is also followed by counting alone.
Its distance from that count is the bias, as far as the load's drop could explain it.
"""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, everywhere, median_of
from service.core.estimation.voltage import Readings

HEAVY_V = 0.06  # under a larger drop, the model's resistance says too little about the real one
# Cells that are first read this many drops apart are truly apart, by more than a bias could add.
PROVING_DROPS = 1.5
WORN_DROPS = 2.0  # by which a cold or worn cell may sag more than the model says of the median one
RESTING_V = 0.002
TRYING_SHARE = 0.25
SLACK_SOC = 0.005  # the sigmas cover this much
FADE = 0.7  # of the drop in each window after the load eases, as the filter needs some to learn


@dataclass(slots=True)
class LoadBias:
    soc: Floats  # against the median cell
    counted: Floats
    gain: Floats  # as known before this load
    drop_v: float = 0.0
    first_a: float = 0.0  # the load under which the cells were placed, until it eases

    @classmethod
    def blank(cls, cells: int) -> "LoadBias":
        return cls(np.zeros(cells), np.full(cells, np.nan), np.ones(cells))

    @property
    def tried(self) -> bool:
        """Whether the cells have been read without the load that they were placed under."""
        return not self.first_a

    def parting(self, soc: Floats) -> Floats:
        """Only the bias that sets a cell apart can lead to a wrong move."""
        return np.where(self.soc * (soc - median_of(soc)) > 0, self.soc, 0.0)

    def settle(self, cells: Bools, soc: Floats, gain: Floats) -> None:
        """Go on from a new estimate, in which these cells have no bias."""
        if not self.tried:  # then whatever explained them has read the same unbroken load
            self.counted = self.counted + median_of(soc - self.counted)
            return
        self.soc = self.soc * ~cells
        self.counted, self.gain = soc - self.soc, np.where(cells, gain, self.gain)

    def follow(
        self, readings: Readings, soc: Floats, gain: Floats, resistance: Floats, new: Bools
    ) -> None:
        """`new` cells have just been placed by voltage."""
        model, window = readings.model, readings.window
        drop_v = readings.driven_v(resistance)
        held_v = self.drop_v * (1.0 if window.missed_s else FADE)
        turned = drop_v * held_v < 0 and not anywhere(new)
        eased = turned or abs(drop_v) <= abs(held_v)
        drop_v = self.drop_v = held_v if eased and not turned else drop_v
        sensed = window.duration_s and not window.missed_s
        if sensed and window.pack_a * self.first_a < TRYING_SHARE * self.first_a**2:
            self.first_a = 0.0
        within, size_v = soc.clip(0, 1), abs(drop_v)
        ocv_v = model.rest_v(within)
        counted = np.where(np.isnan(self.counted), soc, self.counted + window.charge * self.gain)
        if anywhere(new):
            worst_v = max(size_v, _worst_drop_v(readings))
            proven = size_v < HEAVY_V and np.ptp(ocv_v) > PROVING_DROPS * worst_v
            self.first_a = median_of(window.current_a[window.read]) * (size_v > RESTING_V)
            usual = median_of(soc if everywhere(new) else counted[~new])
            counted = np.where(new, soc if proven else usual, counted)
        apart = soc - counted
        apart = (apart - median_of(apart)) * (not turned)
        # A cell can sag far more than the others, but no less than nothing.
        worn = np.array([[drop_v < 0], [drop_v > 0]]) & (not self.tried)
        reach_v = size_v * np.maximum(size_v / HEAVY_V, np.where(worn, WORN_DROPS, 1.0))
        least, most = within - model.soc_at(ocv_v + reach_v * [[1], [-1]])
        bias = np.clip(apart, np.minimum(least, 0), np.maximum(most, 0))
        self.soc = bias - bias.clip(-SLACK_SOC, SLACK_SOC)
        # Only a lighter load proves the rest of the distance. Under this one, it may yet shrink.
        self.counted = soc - (bias if eased else apart)
        self.gain = np.where(np.abs(bias) <= np.abs(apart) / 2, gain, self.gain)


def _worst_drop_v(readings: Readings) -> float:
    """The load may have run for long before the first reading.

    Under a charge, a nearly empty cell can also read like a half full one of far less resistance.
    """
    window, cell = readings.window, readings.usual
    empty = readings.model.at(np.zeros_like(window.current_a), window.temperature_c)
    lasting_v = median_of((cell.r0_ohm + cell.r1_ohm + cell.r2_ohm) * window.current_a)
    return max(abs(lasting_v), median_of((empty.r0_ohm + empty.r1_ohm) * window.current_a))
