"""Proof that a cell lags one unbroken charge, on a sloping curve.

A cell that reads low under charge is either low, or has less resistance than the others, and the
filter cannot tell which until the current changes. But resistance is worth a steady share of the
drop, while a lack of charge is worth more volts wherever the curve is steeper. So resistance
explains no more than the least share that the cell has shown, and the rest is charge.
"""

from dataclasses import dataclass, replace

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, everywhere, largest, mean_of, median_of
from service.core.estimation.order import MOST_SOC, Order
from service.core.estimation.voltage import Readings

LEAST_C_RATE = 0.05
STEADY = 0.05  # of the current, for the charger and the equalizer alike
SETTLING_S = 300.0  # until then the drop grows faster than a model can be trusted to say
SHARE_MARGIN = 1.25  # resistance itself changes with SOC
SLACK_V, SLACK_DEVIATIONS = 0.002, 3.0  # the peers show how unevenly the pack warms up
STEEPEST = 1.4  # over the mean slope
MIDDLE_SOC = np.array([0.2, 0.9])


@dataclass(frozen=True, slots=True)
class ChargeLag:
    """Arrays are by cell."""

    order: Order
    given: Floats  # by the equalizer, in this charge
    share: Floats | float = np.inf  # the least, of the drop, by which it has read low
    current_a: float = 0.0
    steady_s: float = 0.0
    drop_v: float = 0.0  # the largest, as the model's leaps when the filter finds the level

    @classmethod
    def blank(cls, cells: int) -> "ChargeLag":
        return cls(Order.unknown(cells), np.zeros(cells))

    def after(self, readings: Readings) -> "ChargeLag":
        window = readings.window
        if mean_of(window.pack_charge) <= LEAST_C_RATE * window.duration_s / 3600:
            return ChargeLag.blank(len(self.given))
        order, given = self.order.moved(window.balance_charge), self.given + window.balance_charge
        if not everywhere(window.read):
            return replace(self, order=order, given=given)
        if largest(np.abs(window.current_a - self.current_a)) > STEADY * self.current_a:
            return ChargeLag(order, given, current_a=median_of(window.current_a))
        steady_s = self.steady_s + window.duration_s
        drop_v = max(self.drop_v, median_of(readings.drop_v), SLACK_V)
        if steady_s < SETTLING_S:
            return ChargeLag(order, given, np.inf, self.current_a, steady_s, drop_v)

        low_v = median_of(window.voltage_v) - window.voltage_v
        share = np.minimum(self.share, low_v / drop_v)
        grown_v = low_v - SHARE_MARGIN * np.maximum(share, 0) * drop_v
        grown_v -= SLACK_V + SLACK_DEVIATIONS * median_of(low_v - share * drop_v)
        slope_v = STEEPEST * np.ptp(readings.model.rest_v(MIDDLE_SOC)) / np.ptp(MIDDLE_SOC)
        lag = np.minimum(grown_v / slope_v, MOST_SOC - (given - median_of(given)))
        if anywhere(lag > 0) and largest(lag) > np.ptp(order.apart):
            order = Order(np.where(low_v <= 0, 0.0, -np.inf), np.where(lag > 0, -lag, np.inf))
        return ChargeLag(order, given, share, self.current_a, steady_s, drop_v)
