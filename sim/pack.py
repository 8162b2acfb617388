"""Cells in series under a load and an equalizer, and the voltages on their sense leads."""

import numpy as np

from drivers.arrays import Floats
from sim.cells import Cells
from sim.circuits.equalizer import Equalizer
from sim.loads import Load

# The conversions of one scan share a step: the cells move by microvolts in this time.
SHORTEST_STEP_S = 0.03


class Pack:
    def __init__(self, cells: Cells, load: Load, equalizer: Equalizer, lead_ohm: Floats) -> None:
        self.cells = cells
        self.load = load
        self.equalizer = equalizer
        self.stepped_s = 0.0
        self.peak_cell_a = 0.0
        self.forced_v: dict[int, float] = {}  # cells that a fault holds at a voltage
        self._lead_ohm = lead_ohm
        self._load_as = 0.0
        self._go_on(0.0)

    def step_to(self, time_s: float) -> None:
        """The cells get the exact charge of the interval, as one constant current."""
        interval_s = time_s - self.stepped_s
        if interval_s <= 0:
            return
        load_as = self.load.charge_as(time_s)
        gained_as = self.equalizer.drain(time_s) + (load_as - self._load_as)
        self.cells.step(gained_as / interval_s, interval_s)
        self.stepped_s, self._load_as = time_s, load_as
        self._go_on(time_s)

    def note_peak(self, time_s: float) -> None:
        """Call on both sides of any change in the equalizer."""
        _, charging_a, discharging_a = self.equalizer.currents(time_s)
        load_a = self.load.current_a(time_s)
        self.peak_cell_a = max(self.peak_cell_a, load_a + charging_a, discharging_a - load_a)

    def cell_a(self, time_s: float) -> Floats:
        return self.equalizer.currents(time_s).cell_a + self.load.current_a(time_s)

    def sensed_v(self, time_s: float) -> Floats:
        """At the monitor's end of leads that also carry the balancing current."""
        if time_s - self.stepped_s >= SHORTEST_STEP_S:
            self.step_to(time_s)
        balance_a = self.equalizer.currents(time_s).cell_a
        cell_v = self.cells.voltage_v(balance_a + self.load.current_a(time_s))
        tap_a = np.zeros(len(self._lead_ohm))
        tap_a[1:] = balance_a
        tap_a[:-1] -= balance_a
        lead_v = tap_a * self._lead_ohm
        cell_v += lead_v[1:] - lead_v[:-1]
        for cell, volts in self.forced_v.items():
            cell_v[cell] = volts
        return cell_v

    def _go_on(self, time_s: float) -> None:
        balance_a = self.equalizer.currents(time_s).cell_a
        self.load.regulate(time_s, self.cells, balance_a)
        self.note_peak(time_s)
        self.equalizer.follow(self.cells.voltage_v(balance_a + self.load.current_a(time_s)), time_s)
