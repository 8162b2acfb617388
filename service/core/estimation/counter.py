"""Coulomb counting: the cheap work on every sample, which also runs the RC pairs and sums volts."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, everywhere, largest, mean_of
from service.core import tuning
from service.core.cells.model import CellModel
from service.core.estimation.interface import Sample
from service.core.window import Window


@dataclass(slots=True)
class OpenWindow:
    """Sums over the samples since the last correction began."""

    charge: Floats  # with the offset taken out
    balance_as: Floats
    sums: Floats  # of what `Window` has as means, over the readings
    duration_s: float = 0.0
    missed_s: float = 0.0
    longest_outage_s: float = 0.0
    pack_as: float = 0.0
    pack_a2s: float = 0.0
    samples: int = 0
    unseen: bool = False  # the cells showed a current that was not read

    @classmethod
    def blank(cls, cells: int) -> "OpenWindow":
        return cls(np.zeros(cells), np.zeros(cells), np.zeros((10, cells)))


@dataclass(slots=True)
class CounterMemory:
    window: OpenWindow
    hysteresis: Floats
    rc_ohm: Floats
    rc_v: Floats  # the third row is the slow pair filtered once more, which gives `slowing_v`
    tau_s: Floats  # of each of those rows
    offset_a: float = 0.0
    outage_s: float = 0.0
    last_a: float = 0.0


class Counter:
    def __init__(
        self,
        model: CellModel,
        capacity_ah: Floats,
        window_s: float = tuning.WINDOW_S,
        fewest_samples: int = 1,
    ) -> None:
        self._model = model
        self._window_s, self._fewest_samples = window_s, fewest_samples
        self._per_as = 1 / (3600 * capacity_ah)
        self._window_as = tuning.SLACK_SOC / largest(self._per_as)
        self._unknown_a = tuning.UNKNOWN_C_RATE * model.capacity_ah
        cells = len(capacity_ah)
        self.memory = CounterMemory(
            OpenWindow.blank(cells),
            hysteresis=np.zeros(cells),
            rc_ohm=np.zeros((2, cells)),
            rc_v=np.zeros((3, cells)),
            tau_s=np.array([[model.tau1_s], [model.tau2_s], [model.tau2_s]]),
        )

    @property
    def due(self) -> bool:
        """Whether the window should be closed."""
        window = self.memory.window
        if abs(window.pack_as) > self._window_as:  # early, as the OCV curve bends
            return window.duration_s > tuning.SHORTEST_WINDOW_S - 1e-6
        return window.duration_s > self._window_s - 1e-6 and window.samples >= self._fewest_samples

    def slow_down(self, slowing: float) -> None:
        """Change the slow time constant by this logarithm."""
        memory = self.memory
        memory.tau_s[1:] *= math.exp(slowing)
        memory.rc_v[1] += slowing * (memory.rc_v[2] - memory.rc_v[1])

    def add(self, sample: Sample) -> None:
        memory = self.memory
        self._advance(sample)
        window = memory.window
        window.samples += 1
        known = math.isfinite(sample.pack_a)
        memory.last_a = sample.pack_a - memory.offset_a if known else 0.0
        blind = sample.unseen_a / self._unknown_a if known else 1.0
        current_a = sample.balance_a + memory.last_a
        row = np.empty_like(window.sums)
        row[0], row[1], row[2], row[3:6] = 1.0, sample.cell_v, current_a, memory.rc_v
        row[6], row[7], row[8], row[9] = memory.hysteresis, window.charge, current_a**2, blind
        np.add(window.sums, row, out=window.sums, where=np.isfinite(sample.cell_v + current_a))

    def _advance(self, sample: Sample) -> None:
        memory = self.memory
        window = memory.window
        interval_s = sample.interval_s
        mean_a = np.where(np.isfinite(sample.mean_balance_a), sample.mean_balance_a, 0.0)
        window.duration_s += interval_s
        window.balance_as += mean_a * interval_s
        missed = 1.0
        if math.isfinite(sample.mean_pack_a):
            missed = sample.unseen_a / self._unknown_a
            window.pack_as += sample.mean_pack_a * interval_s
            window.pack_a2s += sample.mean_pack_a**2 * interval_s
            mean_a += sample.mean_pack_a - memory.offset_a
        if interval_s:
            window.unseen |= sample.unseen_a > 0
            window.missed_s += missed * interval_s
            memory.outage_s = min(memory.outage_s + missed * interval_s, tuning.SPELL_S)
            window.longest_outage_s = max(window.longest_outage_s, memory.outage_s)

        moved = mean_a * (interval_s * self._per_as)
        window.charge += moved
        rc_v, approach = memory.rc_v, np.expm1(-interval_s / memory.tau_s)
        change_v = (rc_v[:2] - memory.rc_ohm * mean_a) * approach[:2]
        rc_v[2] += (rc_v[2] - rc_v[1] - change_v[1] / 2) * approach[2]
        rc_v[:2] += change_v
        turned = np.expm1(-self._model.hysteresis_rate * np.abs(moved))
        memory.hysteresis += (memory.hysteresis - np.sign(moved)) * turned

    def close_window(self, temperature_c: Floats) -> Window:
        memory = self.memory
        window = memory.window
        readings = window.sums[0]
        means = window.sums[1:] / np.maximum(readings, 1)
        voltage_v, current_a, fast_v, slow_v, slower_v, hysteresis, charge, square_a, blind = means
        seconds = window.duration_s or 1.0
        pack_a, rms_a = window.pack_as / seconds, math.sqrt(window.pack_a2s / seconds)
        uncounted = tuning.UNKNOWN_C_RATE * window.longest_outage_s / 3600
        closed = Window(
            duration_s=window.duration_s,
            missed_s=window.missed_s,
            outage_s=window.longest_outage_s,
            pack_a=pack_a,
            pack_ripple_a=math.sqrt(max(rms_a**2 - pack_a**2, 0.0)),
            load_a=rms_a if window.duration_s else abs(memory.last_a),
            pack_charge=window.pack_as * self._per_as,
            balance_charge=window.balance_as * self._per_as,
            charge_per_a=max(window.duration_s - window.missed_s, 0.0) * self._per_as,
            temperature_c=_filled(temperature_c),
            read=readings > 0,
            voltage_v=voltage_v,
            current_a=current_a,
            polarisation_v=fast_v + slow_v,
            slowing_v=slower_v - slow_v,
            hysteresis=hysteresis,
            charge_since=window.charge - charge,
            rms_a=np.sqrt(square_a),
            unknown_a=blind * self._unknown_a,
            uncounted=window.unseen and uncounted > tuning.PLACED_SOC,
        )
        memory.window = OpenWindow.blank(len(readings))
        return closed


def _filled(temperature_c: Floats) -> Floats:
    """A cell without a thermistor is taken to be as warm as the others."""
    known = np.isfinite(temperature_c)
    if everywhere(known) or not anywhere(known):
        return temperature_c
    return np.where(known, temperature_c, mean_of(temperature_c[known]))
