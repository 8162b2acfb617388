"""The order in which cells reach a knee proves a difference that the plateau hides.

Of a cell on the plateau, the filter knows only "somewhere in these ten points". But if one cell
has climbed a knee while another has not left the plateau, it leads by at least the charge that it
has taken since the knee's foot. That needs no model of the knee.
"""

from dataclasses import dataclass, replace

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, everywhere, largest, mean_of, smallest
from service.core.estimation.order import MOST_SOC, Order
from service.core.estimation.voltage import Readings

EMPTY, FULL = -1, 1
PLATEAU_EDGE_SOC = {EMPTY: 0.15, FULL: 0.9}
FOOT_V = 0.03  # past the plateau's edge, as makes differ
GAINING_V, CLIMB_V = 0.015, 0.06  # on the others: where a climb begins, and what proves it
WIDEST_SOC = 0.08  # a slower climb is resistance, or a drifting reading
# The lead is likely far more, and moving twice the least leaves the cells no further apart.
OVERSHOOT = 2.0
LOOSE_DROPS = 5.0  # a loose joint climbs with a growing load
LEAST_C_RATE = 0.01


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

    def after(self, readings: Readings, weight: Floats) -> "KneeOrder":
        model, window, end = readings.model, readings.window, self.end
        order = self.order.moved(end * window.balance_charge)
        passed, led = self.passed + end * window.charge, self.led + end * window.charge
        if not everywhere(window.read):
            return replace(self, order=order, passed=passed, led=led)

        cell_v, drop_v = end * (weight @ readings.rested_v), end * mean_of(readings.drop_v)
        flat = cell_v < end * model.rest_v(np.array([PLATEAU_EDGE_SOC[end]])).item() + FOOT_V
        first = np.isnan(passed)
        passed = np.where(flat | first, 0.0, passed)
        climbing = ~flat & (passed < WIDEST_SOC)
        if anywhere(first) or not anywhere(climbing):
            return KneeOrder(end, order, passed, np.zeros_like(led), cell_v, drop_v)

        rise_v = cell_v - self.foot_v
        led = np.where(climbing & (rise_v > smallest(rise_v) + GAINING_V), led, 0.0)
        # Only the load proves anything, so a false reading is not followed for ever.
        if end * mean_of(window.pack_charge) > LEAST_C_RATE * window.duration_s / 3600:
            # A cell that reads low climbs too, however far below the foot it seems.
            needed_v = CLIMB_V + LOOSE_DROPS * max(drop_v - self.foot_drop_v, 0)
            trailing = flat & (rise_v < largest(np.where(climbing, rise_v, 0)) - needed_v)
            if anywhere(trailing):
                lead = np.minimum(OVERSHOOT * led, MOST_SOC)
                order = Order(np.where(lead > 0, lead, -np.inf), np.where(trailing, 0.0, np.inf))
        order = Order(order.least, np.where(climbing, np.inf, order.most))
        return replace(self, order=order, passed=passed, led=led)
