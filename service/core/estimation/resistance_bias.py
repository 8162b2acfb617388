"""SOC that was read off the voltages under one unbroken load, and may only be resistance.

A cold or worn cell sags more than the others, and by more as it empties. Until the load rests or
turns, that is not observable apart from SOC or capacity. So each cell also has a plain coulomb
count. The filter's distance from that count is the bias, up to what the load's drop could explain.
"""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, everywhere, median_of
from service.core import tuning
from service.core.estimation.observation import Voltages
from service.core.estimation.states import State


@dataclass(slots=True)
class ResistanceBias:
    soc: Floats  # against the median cell
    counted: Floats
    gain: Floats  # as known before this load
    drop_v: float = 0.0
    first_a: float = 0.0  # the load under which the cells were placed, until it eases

    @classmethod
    def blank(cls, cells: int) -> "ResistanceBias":
        return cls(np.zeros(cells), np.full(cells, np.nan), np.ones(cells))

    @property
    def tried(self) -> bool:
        """Whether the cells have been read without the load that they were placed under."""
        return not self.first_a

    def bias(self, soc: Floats) -> Floats:
        """Only the bias that sets a cell apart can lead to a wrong move."""
        return np.where(self.soc * (soc - median_of(soc)) > 0, self.soc, 0.0)

    def explain(self, cells: Bools, soc: Floats, gain: Floats) -> None:
        """Go on from a new estimate, in which these cells have no bias."""
        if not self.tried:  # then whatever explained them has read the same unbroken load
            self.counted = self.counted + median_of(soc - self.counted)
            return
        self.soc = self.soc * ~cells
        self.counted, self.gain = soc - self.soc, np.where(cells, gain, self.gain)

    def follow(self, voltages: Voltages, mean: Floats, gain: Floats, new: Bools) -> None:
        """`new` cells have just been placed by voltage."""
        model, window = voltages.model, voltages.window
        # What is only relaxing from an earlier load is no drop.
        driven_v = np.minimum(abs(voltages.drop_v), tuning.WORN_OHMICS * abs(voltages.ohmic_v))
        driven_v *= np.sign(voltages.ohmic_v) * np.maximum(1 + mean[State.OHMIC], 1)
        soc, drop_v = mean[State.SOC], median_of(driven_v)
        held_v = self.drop_v * (1.0 if window.missed_s else tuning.EASING)
        turned = drop_v * held_v < 0 and not anywhere(new)
        eased = turned or abs(drop_v) <= abs(held_v)
        drop_v = self.drop_v = held_v if eased and not turned else drop_v
        sensed = window.duration_s and not window.missed_s
        if sensed and window.pack_a * self.first_a < tuning.MINOR_SHARE * self.first_a**2:
            self.first_a = 0.0
        within, size_v = soc.clip(0, 1), abs(drop_v)
        ocv_v = model.rest_v(within)
        counted = np.where(np.isnan(self.counted), soc, self.counted + window.charge * self.gain)
        if anywhere(new):
            # Cells that are first read further apart than any drop could put them are truly apart.
            worst_v = (1 + 2 * tuning.MODEL_ERROR) * max(size_v, _lasting_drop_v(voltages))
            proven = size_v < tuning.HEAVY_V and np.ptp(ocv_v) > worst_v
            self.first_a = median_of(window.current_a[window.read]) * (size_v > tuning.APART_V)
            usual = median_of(soc if everywhere(new) else counted[~new])
            counted = np.where(new, soc if proven else usual, counted)
        apart = soc - counted
        apart = (apart - median_of(apart)) * (not turned)
        # A cell can sag far more than the others, but no less than nothing.
        worn = np.array([[drop_v < 0], [drop_v > 0]]) & (not self.tried)
        reach_v = size_v * np.maximum(size_v / tuning.HEAVY_V, tuning.COLD_OHMICS**worn)
        least, most = within - model.soc_at(ocv_v + reach_v * [[1], [-1]])
        bias = np.clip(apart, np.minimum(least, 0), np.maximum(most, 0))
        self.soc = bias - bias.clip(-tuning.SLACK_SOC, tuning.SLACK_SOC)
        # Once the load has eased, the count accepts whatever that load could not explain.
        self.counted = soc - (bias if eased else apart)
        self.gain = np.where(np.abs(bias) <= np.abs(apart) / 2, gain, self.gain)


def _lasting_drop_v(voltages: Voltages) -> float:
    """The load may have run for long, and a charging cell may be emptier than it reads."""
    window, cell = voltages.window, voltages.usual
    empty = voltages.model.at(np.zeros_like(window.current_a), window.temperature_c)
    lasting_v = median_of((cell.r0_ohm + cell.r1_ohm + cell.r2_ohm) * window.current_a)
    return max(abs(lasting_v), median_of((empty.r0_ohm + empty.r1_ohm) * window.current_a))
