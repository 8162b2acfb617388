"""Proof that a cell lags one unbroken charge, on a sloping curve.

A cell that reads low under charge is either low, or has less resistance than the others, and the
filter cannot tell which until the current changes. But resistance is worth a steady share of the
drop, while a lack of charge is worth more volts wherever the curve is steeper. So resistance
explains no more than the least share that the cell has shown, and the rest is charge.
"""

from dataclasses import dataclass, replace

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, everywhere, largest, median_of
from service.core import tuning
from service.core.estimation.observation import Voltages
from service.core.estimation.order import Order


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

    def after(self, voltages: Voltages) -> "ChargeLag":
        window = voltages.window
        if window.pack_a < 0 or voltages.model.at_rest(window.pack_a):
            return ChargeLag.blank(len(self.given))
        order, given = self.order.moved(window.balance_charge), self.given + window.balance_charge
        if not everywhere(window.read):
            return replace(self, order=order, given=given)
        if (
            largest(np.abs(window.current_a - self.current_a))
            > tuning.STEADY_SHARE * self.current_a
        ):
            return ChargeLag(order, given, current_a=median_of(window.current_a))
        steady_s = self.steady_s + window.duration_s
        drop_v = max(self.drop_v, median_of(voltages.drop_v), tuning.APART_V)
        if steady_s < tuning.RELAXING_S:
            return ChargeLag(order, given, np.inf, self.current_a, steady_s, drop_v)

        low_v = median_of(window.voltage_v) - window.voltage_v
        share = np.minimum(self.share, low_v / drop_v)
        margin = 1 + tuning.MODEL_ERROR  # resistance and slope both change with SOC
        grown_v = low_v - margin * np.maximum(share, 0) * drop_v
        grown_v -= tuning.APART_V + tuning.PROOF_SIGMAS * median_of(low_v - share * drop_v)
        middle = np.array([tuning.EMPTY_SOC, tuning.FULL_SOC])
        slope_v = margin * np.ptp(voltages.model.rest_v(middle)) / np.ptp(middle)
        lag = np.minimum(grown_v / slope_v, tuning.ORDER_SOC - (given - median_of(given)))
        if anywhere(lag > 0) and largest(lag) > np.ptp(order.apart):
            order = Order(np.where(low_v <= 0, 0.0, -np.inf), np.where(lag > 0, -lag, np.inf))
        return ChargeLag(order, given, share, self.current_a, steady_s, drop_v)
