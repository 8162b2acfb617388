"""Resistors behind the monitors' discharge switches."""

from collections.abc import Mapping

import numpy as np

from drivers.arrays import Floats, Ints
from sim.plant.chips import Chips
from sim.plant.circuits.equalizer import Currents, Equalizer


class Bleeders(Equalizer):
    def __init__(self, chips: Chips, resistance_ohm: Floats, device_of_cell: Ints) -> None:
        self._chips = chips
        self._ohm = resistance_ohm
        self._device_of_cell = device_of_cell
        self._share = np.ones(len(resistance_ohm))
        self._cell_v, self._bled_as = np.zeros((2, len(resistance_ohm)))
        self._since_s = 0.0
        self._last_on_s = np.full(len(resistance_ohm), -np.inf)

    def currents(self, time_s: float) -> Currents:
        bleed_a = self._chips.bleeding(time_s) * self._share * self._cell_v / self._ohm
        return Currents(-bleed_a, 0.0, float(bleed_a.max()))

    def drain(self, time_s: float) -> Floats:
        self.count(time_s)
        bled_as, self._bled_as = self._bled_as, np.zeros(len(self._ohm))
        self.moved_as += float(bled_as.sum())
        self.loss_ws += float(bled_as @ self._cell_v)
        return -bled_as

    def follow(self, cell_v: Floats, time_s: float) -> None:
        self._cell_v = cell_v

    def deliver(self, shares: Mapping[int, float], time_s: float) -> None:
        """A monitor and its resistors count as a board."""
        self.count(time_s)
        self._share = np.array([shares[device + 1] for device in self._device_of_cell.tolist()])

    def count(self, time_s: float) -> None:
        """Call before any switch changes."""
        if time_s <= self._since_s:
            return
        on = self._chips.bleeding(self._since_s)
        if on.any():
            self._bled_as += on * self._share * self._cell_v / self._ohm * (time_s - self._since_s)
            # Opening for a measurement is not a new start.
            self.switch_operations += int((on & (self._since_s - self._last_on_s > 0.1)).sum())
            self._last_on_s[on] = self.last_active_s = time_s
        self._since_s = time_s
