"""Electrochemical cells, which share no equation with the daemon's model.

Each is within 3 mV of PyBaMM's own solver, and its true SOC is the lithium in its negative
electrode. Capacity scales its area, and `resistance_scale` adds a contact resistance.
"""

from typing import TYPE_CHECKING

import numpy as np

from drivers.arrays import Floats
from service.files.errors import InputError
from sim.plant.cells.spread import CellSpread, factors

if TYPE_CHECKING:  # it needs the extra
    from sim.plant.cells.electrochemistry import Electrochemistry


class PhysicsCells:
    """A cell's capacity sets the area of its electrodes. A contact resistance gives it its own
    resistance. It is as warm as its air, since few parameter sets describe heat.
    """

    def __init__(
        self,
        chemistry: "Electrochemistry",
        soc: Floats,
        spread: CellSpread,
        rng: np.random.Generator,
        ambient_c: Floats,
        capacity_ah: Floats,
        resistance_scale: Floats,
        speedup: float,
    ) -> None:
        count = len(soc)
        self.capacity_ah = capacity_ah * factors(spread.capacity_pct, count, rng)
        self.ambient_c = np.full(count, ambient_c, dtype=float)
        self.temperature_c = self.ambient_c.copy()
        self.short_a, self.charge_ah, self._held_a = np.zeros((3, count))
        self._chemistry, self._speedup = chemistry, speedup
        self._resize(self.capacity_ah)
        self._leak_a = spread.leak_a(self.capacity_ah, speedup, rng)

        self._known_v: dict[bytes, Floats] = {}  # by current, until the next step
        self._contact_ohm = np.zeros(count)
        self._state = chemistry.at_rest(np.full(count, 0.5))
        scale = resistance_scale * factors(spread.resistance_pct, count, rng)
        self._contact_ohm = (scale - 1) * self._chord_ohm(self._one_c_a)
        self._state = chemistry.at_rest(soc)
        self._settle()

    def voltage_v(self, current_a: Floats) -> Floats:
        inside_a = self._inside_a(current_a)
        if (key := inside_a.tobytes()) not in self._known_v:
            self._known_v[key] = self._chemistry.voltage_v(
                self._state, inside_a, self.temperature_c
            )
        return self._known_v[key] + self._contact_ohm * current_a

    def step(self, current_a: Floats, interval_s: float) -> None:
        self.temperature_c = self.ambient_c.copy()
        self._state = self._chemistry.after(
            self._state, self._inside_a(current_a), self.temperature_c, interval_s * self._speedup
        )
        self.charge_ah = self.charge_ah + current_a * interval_s / 3600
        self._held_a = current_a
        self._settle()

    def age(self, capacity: Floats, resistance: Floats) -> None:
        """The smaller electrodes raise the resistance by themselves, and the contact the rest."""
        self._contact_ohm = self._contact_ohm + (resistance * capacity - 1) * self.r0_ohm
        self._resize(self.capacity_ah * capacity)

    def replace(self, cell: int, soc: float, capacity_ah: float) -> None:
        self._state[:, cell] = self._chemistry.at_rest(np.array([soc]))
        self._contact_ohm[cell] = 0.0
        self._resize(np.where(np.arange(len(self.soc)) == cell, capacity_ah, self.capacity_ah))
        self._settle()

    def _resize(self, capacity_ah: Floats) -> None:
        self.capacity_ah, self._one_c_a = capacity_ah, capacity_ah * self._speedup
        self._per_a = self._chemistry.capacity_ah / self._one_c_a

    def _inside_a(self, current_a: Floats) -> Floats:
        return (current_a - self._leak_a - self.short_a) * self._per_a

    def _settle(self) -> None:
        self._known_v.clear()
        self.soc = self._chemistry.soc(self._state)
        # The kinetics bend, so a charger finds its current best by a chord to the last one.
        self.r0_ohm = self._chord_ohm(np.maximum(self._held_a, self._one_c_a / 20))
        if not np.isfinite(self.r0_ohm).all():
            raise InputError(
                "plant.physics: a cell was driven past what the model can describe; "
                "lower the current, or end the load sooner"
            )

    def _chord_ohm(self, current_a: Floats) -> Floats:
        rise_v = self.voltage_v(current_a) - self.voltage_v(0 * current_a)
        return np.maximum(rise_v, 1e-6) / current_a
