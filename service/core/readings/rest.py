"""Tells from the cells' voltages whether a pack without a current sensor is at rest.

A load steps most cells at once, and then makes them drift. What the equalizer does to each cell is
allowed for, from nothing to several times what the model says. A leak moves one cell only, so it
is no load. Currents are C-rates.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, median_of
from service.core import tuning
from service.core.cells.model import CellModel
from service.core.estimation.interface import Sample


class Mark(NamedTuple):
    time_s: float
    readings: int
    cell_v: Floats
    own: Floats  # of the equalizer, by cell: its current, that through three lags, and its charge
    ended: float


class UsualCell(NamedTuple):
    slope_v: float  # per unit of SOC
    ohmic_v: float  # these two are at 1C
    polarisation_v: float


@dataclass(slots=True)
class RestMemory:
    sums: Floats  # by cell, over the open block: readings, volts, amperes and ampere-seconds
    own: Floats
    time_s: float = 0.0
    open_s: float = 0.0
    last: Mark | None = None
    marks: list[Mark] = field(default_factory=list)  # since the last step, the oldest first
    old_marks: list[Mark] = field(default_factory=list)  # of this rest, to show a small load
    step: float = 0.0  # these two are as of the last block
    drift: float = 0.0
    before: float = 0.0  # `switched`, before the last step
    switched: float = 0.0  # the sum of the steps, as a load may make no drift on a plateau
    switched_soc: float = 0.0  # what that would have moved by now
    ended: float = 0.0  # the step that ended a load, fading as the cells relax
    looked: bool = False  # for long enough to say anything
    loaded: bool = False
    c_rate: float = 0.0  # that may be flowing

    @classmethod
    def blank(cls, cells: int = 0) -> "RestMemory":
        return cls(np.zeros((4, cells)), np.zeros((5, cells)))


class Rest:
    def __init__(self, model: CellModel, cells: int) -> None:
        self._model, self._one_c_a = model, model.capacity_ah
        self._tau_s = np.array([[model.tau1_s], [model.tau2_s], [tuning.SLOWER * model.tau2_s]])
        self.memory = RestMemory.blank(cells)

    def watch(self, sample: Sample, noise_v: float) -> None:
        memory, interval_s = self.memory, sample.interval_s
        sums, read = memory.sums, np.isfinite(sample.cell_v)
        np.add(sums[:3], (read, sample.cell_v, sample.balance_a), out=sums[:3], where=read)
        sums[3] += sample.mean_balance_a * interval_s
        memory.time_s += interval_s
        memory.open_s += interval_s
        if memory.open_s < tuning.BLOCK_S:
            return
        memory.c_rate *= math.exp(-memory.open_s / tuning.TAPER_S) * (
            memory.c_rate > tuning.QUIET_C_RATE
        )
        memory.ended *= math.exp(-memory.open_s / tuning.RELAXING_S)
        memory.switched_soc += abs(memory.switched) * memory.open_s / 3600
        if (
            memory.switched_soc > tuning.LARGEST_SIZE
        ):  # so it was the end of a load that began unseen
            memory.switched = 0.0
        now = self._closed()
        if 2 * np.count_nonzero(np.isfinite(now.cell_v)) > len(read):
            self._judge(now, sample.temperature_c, noise_v)

    def _closed(self) -> Mark:
        memory = self.memory
        (readings, sum_v, sum_a, charge_as), own = memory.sums, memory.own.copy()
        own[0] = sum_a / np.maximum(readings, 1)
        own[1:4] += (own[1:4] - charge_as / memory.open_s) * np.expm1(-memory.open_s / self._tau_s)
        own[4] += charge_as / (3600 * self._one_c_a)
        memory.own, memory.sums, memory.open_s = own, np.zeros_like(memory.sums), 0.0
        cell_v = sum_v / np.where(readings > 0, readings, np.nan)
        return Mark(memory.time_s, max(int(median_of(readings)), 1), cell_v, own, memory.ended)

    def _judge(self, now: Mark, temperature_c: Floats, noise_v: float) -> None:
        memory = self.memory
        marks, old_marks = memory.marks or [now], memory.old_marks or [now]
        earlier, memory.last = [memory.last or now, old_marks[0], *marks], now
        cell = self._usual_cell(now.cell_v)
        readings = min(mark.readings for mark in (now, *earlier)) * len(now.cell_v)
        least_v = max(tuning.READING_V, tuning.PEER_SIGMAS * noise_v / math.sqrt(readings))
        moved_v = self._moved_v(earlier, now, temperature_c)
        ages_s, ended = np.array([(now.time_s - m.time_s, m.ended - now.ended) for m in earlier]).T
        relaxed_v = tuning.EMPTY_OHMICS * cell.polarisation_v * ended
        moved_v -= moved_v.clip(relaxed_v.clip(max=0) - least_v, relaxed_v.clip(min=0) + least_v)
        per_c_v = cell.slope_v * ages_s / 3600 + 1e-12
        moving = anywhere(np.abs(moved_v) > tuning.REST_C_RATE * per_c_v)
        per_c_v[0] += cell.ohmic_v
        step, lasting, drift = (moved_v / per_c_v)[:3].tolist()
        span_s, shown_s = float(ages_s[2]), 2 * 3600 * least_v / cell.slope_v  # the last is at 1C
        still_s = max(tuning.PATIENCE_S, shown_s / tuning.REST_C_RATE)

        split = span_s < tuning.SPLIT_S and step * memory.step > 0  # it fell within the last block
        if abs(step) > tuning.REST_C_RATE and (split or abs(step) > 2 * abs(memory.step)):
            self._switch(step, split, cell.slope_v < tuning.FLAT_SLOPE_V)
            now = memory.last = now._replace(ended=memory.ended)
            marks, memory.looked, drift, span_s = [now], True, 0.0, 0.0
        elif span_s < tuning.PATIENCE_S and memory.loaded:
            drift = 0.0  # it is the polarisation of the last step
        elif not moving and cell.slope_v > tuning.FLAT_SLOPE_V:
            memory.switched = 0.0
        memory.step, memory.drift = step, drift
        memory.looked |= span_s >= min(shown_s / tuning.LOAD_C_RATE, tuning.PATIENCE_S)
        on = abs(memory.switched) > tuning.LOAD_C_RATE
        memory.loaded = moving or on or (memory.loaded and span_s < still_s)
        drift = tuning.DRIFT_MARGIN * max(abs(drift), 0.0 if memory.loaded else abs(lasting))
        seen = memory.c_rate, step, drift, memory.switched
        memory.c_rate = min(max(map(abs, seen)), tuning.MOST_C_RATE)
        memory.marks = _renewed(marks, now, still_s / tuning.MARKS, tuning.MARKS)
        memory.old_marks = [] if memory.loaded else _renewed(old_marks, now, tuning.SPELL_S / 2, 1)

    def _usual_cell(self, cell_v: Floats) -> UsualCell:
        usual_v = median_of(cell_v[np.isfinite(cell_v)])
        low, soc, high = self._model.soc_at(
            usual_v + tuning.UNLIKE_V * np.arange(-1.0, 2.0)
        ).tolist()
        cell = self._model.at(np.array([soc]), np.nan)
        return UsualCell(
            min(
                2 * tuning.UNLIKE_V / (high - low + 1e-9), 1.0
            ),  # a wide secant, as a drop hides the SOC
            self._one_c_a * cell.r0_ohm.item(),
            self._one_c_a * (cell.r1_ohm + cell.r2_ohm).item(),
        )

    def _switch(self, step: float, split: bool, flat: bool) -> None:
        """Resistance varies, so a step back of about the same size ends the load."""
        memory = self.memory
        if split:
            before, step = memory.before, step + memory.step
        elif flat and memory.loaded and not memory.switched and step * memory.drift < 0:
            before = -step  # a load that came on unseen; off the plateau, stillness shows its end
        else:
            before = memory.switched
        left = before + step
        memory.ended = step if abs(left) < tuning.MINOR_SHARE * abs(before) else 0.0
        memory.switched = 0.0 if abs(left) < abs(before) / 2 else left
        memory.before, memory.switched_soc = before, 0.0

    def _moved_v(self, earlier: list[Mark], now: Mark, temperature_c: Floats) -> Floats:
        """Since each mark, how far most cells have risen or fallen, past the equalizer's reach."""
        rise_v = now.cell_v - np.array([mark.cell_v for mark in earlier])
        change = now.own - np.array([mark.own for mark in earlier])
        up_v, down_v = rise_v, -rise_v
        if anywhere(change):
            cell = self._model.at(self._model.soc_at(now.cell_v), temperature_c)
            slope_v = cell.ocv_slope_v + 2 * self._model.hysteresis_rate * cell.hysteresis_v
            each = cell.r0_ohm, cell.r1_ohm, cell.r2_ohm, cell.r2_ohm, slope_v
            parts_v = tuning.EMPTY_OHMICS * np.array(each) * change
            lead_v = (
                2
                * tuning.LEAD_ERROR_OHM
                * np.abs(np.diff(change[:, 0], 2, prepend=0.0, append=0.0))
            )
            up_v = up_v - np.maximum(parts_v, 0.0).sum(axis=1) - lead_v
            down_v = down_v + np.minimum(parts_v, 0.0).sum(axis=1) - lead_v
        # An unread cell counts as still.
        most_v = np.sort(np.fmax([up_v, down_v], 0.0))[..., (len(now.cell_v) - 1) // 2]
        moved_v: Floats = most_v[0] - most_v[1]
        return moved_v


def _renewed(marks: list[Mark], now: Mark, every_s: float, kept: int) -> list[Mark]:
    return [*marks[-kept:], now] if now.time_s - marks[-1].time_s >= every_s else marks
