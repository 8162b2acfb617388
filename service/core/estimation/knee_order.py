"""The order in which cells reach a knee proves a difference that the plateau hides.

Of a cell on the plateau, the filter knows only "somewhere in these ten points". But if one cell
has climbed a knee while another has not left the plateau, it leads by at least the charge that it
has taken since the knee's foot. That needs no model of the knee.
"""

from dataclasses import dataclass, replace

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, everywhere, largest, mean_of, smallest
from service.core import tuning
from service.core.estimation.observation import Voltages
from service.core.estimation.order import Order

EMPTY, FULL = -1, 1


@dataclass(frozen=True, slots=True)
class KneeOrder:
    """For one end. Its own SOCs and volts count toward that end. Arrays are by cell."""

    end: int
    order: Order
    passed: Floats  # since each cell left the foot, or was first read
    led: Floats  # since it began to gain on the slowest
    foot_v: Floats  # the voltages when the last climb began
    foot_drop_v: float = 0.0

    @classmethod
    def blank(cls, end: int, cells: int) -> "KneeOrder":
        unread = np.full(cells, np.nan)
        return cls(end, Order.unknown(cells), unread, np.zeros(cells), unread)

    @property
    def apart(self) -> Floats:
        return self.end * self.order.apart

    def after(self, voltages: Voltages, weight: Floats) -> "KneeOrder":
        model, window, end = voltages.model, voltages.window, self.end
        order = self.order.moved(end * window.balance_charge)
        passed, led = self.passed + end * window.charge, self.led + end * window.charge
        if not everywhere(window.read):
            return replace(self, order=order, passed=passed, led=led)

        cell_v, drop_v = end * (weight @ voltages.rested_v), end * mean_of(voltages.drop_v)
        edge = np.array([tuning.FULL_SOC if end == FULL else tuning.EMPTY_SOC])
        flat = cell_v < end * model.rest_v(edge).item() + tuning.FOOT_V
        first = np.isnan(passed)
        passed = np.where(flat | first, 0.0, passed)
        climbing = ~flat & (passed < tuning.LEG_SOC)  # a slower climb is resistance, or drift
        if anywhere(first) or not anywhere(climbing):
            return KneeOrder(end, order, passed, np.zeros_like(led), cell_v, drop_v)

        rise_v = cell_v - self.foot_v
        led = np.where(climbing & (rise_v > smallest(rise_v) + tuning.DISTINCT_V), led, 0.0)
        # Only the load proves anything, so a false reading is not followed for ever.
        if end * window.pack_a > 0 and not model.at_rest(window.pack_a):
            # A cell that reads low climbs too, however far below the foot it seems.
            needed_v = 2 * tuning.FOOT_V + tuning.WORN_OHMICS * max(drop_v - self.foot_drop_v, 0)
            trailing = flat & (rise_v < largest(np.where(climbing, rise_v, 0)) - needed_v)
            if anywhere(trailing):
                # Moving twice the least lead leaves the cells no further apart.
                lead = np.minimum(2 * led, tuning.ORDER_SOC)
                order = Order(np.where(lead > 0, lead, -np.inf), np.where(trailing, 0.0, np.inf))
        order = Order(order.least, np.where(climbing, np.inf, order.most))
        return replace(self, order=order, passed=passed, led=led)
