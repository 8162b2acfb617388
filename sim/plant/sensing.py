"""What lies between the cells' terminals and the monitors' pins, and how it goes wrong."""

from collections.abc import Sequence

import numpy as np

from drivers.arrays import Floats
from sim.plant.faults import Injection


class Sensing:
    def __init__(self, lead_ohm: Floats) -> None:
        self.forced_v: dict[int, float] = {}  # cells that a fault holds at a voltage
        self.defects: Sequence[Injection] = ()
        self._lead_ohm = lead_ohm
        self._balance_a = self._drop_v = np.zeros(len(lead_ohm) - 1)
        self._frozen_v: dict[Injection, float] = {}

    def read(self, terminal_v: Floats, balance_a: Floats, load_a: float, time_s: float) -> Floats:
        """At the monitor's end of leads that also carry the balancing current."""
        if balance_a is not self._balance_a:  # equalizers make a new array for new currents
            tap_a = np.zeros(len(self._lead_ohm))
            tap_a[1:] = balance_a
            tap_a[:-1] -= balance_a
            lead_v = tap_a * self._lead_ohm
            self._balance_a, self._drop_v = balance_a, lead_v[1:] - lead_v[:-1]
        cell_v = terminal_v + self._drop_v
        for defect in self.defects:
            _add_error(cell_v, defect, load_a, time_s)
        for cell, volts in self.forced_v.items():
            cell_v[cell] = volts
        for defect in self.defects:
            if defect.kind == "cells-shifted":
                cell_v = np.roll(cell_v, -round(defect.amount))
        for defect in self.defects:
            if defect.kind == "reading-frozen":
                cell = (defect.target or 1) - 1
                cell_v[cell] = self._frozen_v.setdefault(defect, float(cell_v[cell]))
        return cell_v


def _add_error(cell_v: Floats, defect: Injection, load_a: float, time_s: float) -> None:
    cell, size = (defect.target or 1) - 1, defect.amount / 1000
    if defect.kind == "reading-offset":
        cell_v[cell] += size
    elif defect.kind == "reading-drift":
        cell_v[cell] += size * (time_s - defect.time_s) / 3600
    elif defect.kind == "busbar":
        cell_v[cell] += size * load_a
    elif defect.kind == "tap-shift":
        tap_v = np.zeros(len(cell_v) + 1)
        tap_v[len(cell_v) // 2 if defect.target is None else defect.target] = size
        cell_v += np.diff(tap_v)
