"""The cheap work done on every sample: count charge, run the circuit, average the voltages."""

import math
from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats
from service.cells.model import CellModel
from service.estimation.interface import Sample

ASSUMED_TEMPERATURE_C = 25.0


class Window(NamedTuple):
    """The samples between two corrections. Charge is a share of each cell's nominal capacity."""

    duration_s: float
    counted_s: float  # the part of it with a pack current
    outage_s: float  # how long the pack current had been missing, at most
    pack_charge: Floats  # as the sensor read it, offset included
    balance_charge: Floats
    temperature_c: Floats
    read: Bools  # the cells that had a voltage; what follows are means over their readings
    voltage_v: Floats
    current_a: Floats
    fast_a: Floats  # through the resistor of each RC pair
    slow_a: Floats
    hysteresis: Floats
    charge_since: Floats  # from the readings to the window's end
    rms_a: Floats
    blind: Floats  # the share of readings taken without a pack current


class Counter:
    def __init__(self, model: CellModel, capacity_ah: Floats) -> None:
        self._model = model
        self._per_as = 1 / (3600 * capacity_ah)
        self._tau_s = np.array([[model.tau1_s], [model.tau2_s]])
        self.offset_a = 0.0
        self.hysteresis = np.zeros_like(capacity_ah)
        self._rc_a = np.zeros((2, len(capacity_ah)))
        self._outage_s = 0.0
        self._open_window()

    def _open_window(self) -> None:
        self.duration_s = self._counted_s = self._pack_as = self._longest_outage_s = 0.0
        self.charge = np.zeros_like(self._per_as)  # in this window, with the offset taken out
        self._balance_as = np.zeros_like(self._per_as)
        self._sums = np.zeros((9, len(self._per_as)))

    def add(self, sample: Sample) -> None:
        self._advance(sample)
        blind = not math.isfinite(sample.pack_a)
        current_a = sample.balance_a + (0.0 if blind else sample.pack_a - self.offset_a)
        row = np.empty_like(self._sums)
        row[0], row[1], row[2], row[3:5] = 1.0, sample.cell_v, current_a, self._rc_a
        row[5], row[6], row[7], row[8] = self.hysteresis, self.charge, current_a**2, blind
        np.add(self._sums, row, out=self._sums, where=np.isfinite(sample.cell_v + current_a))

    def _advance(self, sample: Sample) -> None:
        interval_s = sample.interval_s
        mean_a = np.where(np.isfinite(sample.mean_balance_a), sample.mean_balance_a, 0.0)
        self.duration_s += interval_s
        self._balance_as += mean_a * interval_s
        if math.isfinite(sample.mean_pack_a):
            self._outage_s = 0.0
            self._counted_s += interval_s
            self._pack_as += sample.mean_pack_a * interval_s
            mean_a += sample.mean_pack_a - self.offset_a
        else:
            self._outage_s += interval_s
            self._longest_outage_s = max(self._longest_outage_s, self._outage_s)

        moved = mean_a * (interval_s * self._per_as)
        self.charge += moved
        self._rc_a += (self._rc_a - mean_a) * np.expm1(-interval_s / self._tau_s)
        turned = np.expm1(-self._model.hysteresis_rate * np.abs(moved))
        self.hysteresis += (self.hysteresis - np.sign(moved)) * turned

    def close_window(self, temperature_c: Floats) -> Window:
        readings = self._sums[0]
        means = self._sums[1:] / np.maximum(readings, 1)
        voltage_v, current_a, fast_a, slow_a, hysteresis, charge, square_a, blind = means
        window = Window(
            duration_s=self.duration_s,
            counted_s=self._counted_s,
            outage_s=self._longest_outage_s,
            pack_charge=self._pack_as * self._per_as,
            balance_charge=self._balance_as * self._per_as,
            temperature_c=_filled(temperature_c),
            read=readings > 0,
            voltage_v=voltage_v,
            current_a=current_a,
            fast_a=fast_a,
            slow_a=slow_a,
            hysteresis=hysteresis,
            charge_since=self.charge - charge,
            rms_a=np.sqrt(square_a),
            blind=blind,
        )
        self._open_window()
        return window


def _filled(temperature_c: Floats) -> Floats:
    """A cell without a thermistor is taken to be as warm as the others."""
    known = np.isfinite(temperature_c)
    if known.all():
        return temperature_c
    usual_c = temperature_c[known].mean() if known.any() else ASSUMED_TEMPERATURE_C
    return np.where(known, temperature_c, usual_c)
