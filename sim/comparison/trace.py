"""A run's history for plotting, in a bounded number of samples however long the run is."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from sim.plant.pack import Pack

MOST_SAMPLES = 800  # about one for each pixel of a plot


@dataclass(frozen=True)
class Trace:
    """The plant's truth: a row for each sample, and a column for each cell."""

    time_s: Floats
    soc_pct: Floats
    cell_v: Floats
    # Currents have a row for each interval between samples, so that no pulse is missed.
    mean_a: Floats
    highest_a: Floats  # in any cell, with the inductors' pulses at their peak
    lowest_a: Floats

    @property
    def gap_pct(self) -> Floats:
        return np.asarray(np.ptp(self.soc_pct, axis=1))


class _Sample(NamedTuple):
    time_s: float
    soc: Floats
    cell_v: Floats
    charge_ah: Floats
    highest_a: float  # since the sample before
    lowest_a: float


class Tracer:
    """Only looks at the pack, so a traced run has the same result as any other."""

    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        self._samples: list[_Sample] = []
        self._stride, self._cycles = 1, 0
        self._highest_a, self._lowest_a = -math.inf, math.inf
        self._take(0.0)

    def watch(self, time_s: float) -> None:
        """Call after each cycle."""
        self._note_currents(time_s)
        self._cycles += 1
        if self._cycles % self._stride == 0:
            self._take(time_s)
        if len(self._samples) > MOST_SAMPLES:
            self._halve()

    def finish(self, time_s: float) -> Trace:
        self._take(time_s)
        times_s, soc, cell_v, charge_ah, highest_a, lowest_a = map(
            np.array, zip(*self._samples, strict=True)
        )
        mean_a = 3600 * np.diff(charge_ah, axis=0) / np.diff(times_s)[:, None]
        return Trace(times_s, 100 * soc, cell_v, mean_a, highest_a[1:], lowest_a[1:])

    def _note_currents(self, time_s: float) -> None:
        _, charging_a, discharging_a = self._pack.equalizer.currents(time_s)
        load_a = self._pack.load.current_a(time_s)
        self._highest_a = max(self._highest_a, load_a + charging_a)
        self._lowest_a = min(self._lowest_a, load_a - discharging_a)

    def _take(self, time_s: float) -> None:
        pack, cells = self._pack, self._pack.cells
        if self._samples and pack.stepped_s <= self._samples[-1].time_s:
            return
        self._note_currents(time_s)
        cell_v = cells.voltage_v(pack.cell_a(time_s))
        state = (pack.stepped_s, cells.soc.copy(), cell_v, cells.charge_ah.copy())
        self._samples.append(_Sample(*state, self._highest_a, self._lowest_a))
        self._highest_a, self._lowest_a = -math.inf, math.inf
        self._note_currents(time_s)

    def _halve(self) -> None:
        self._samples[1:] = [
            kept._replace(
                highest_a=max(dropped.highest_a, kept.highest_a),
                lowest_a=min(dropped.lowest_a, kept.lowest_a),
            )
            for dropped, kept in zip(self._samples[1::2], self._samples[2::2], strict=True)
        ]
        self._stride, self._cycles = 2 * self._stride, 0
