"""A bounded record of how the cells answered their currents."""

import math
from dataclasses import dataclass
from itertools import dropwhile
from typing import NamedTuple, Self

import numpy as np

from drivers.arrays import Floats, Ints
from drivers.reductions import largest
from service.core import tuning


class Rows(NamedTuple):
    """Each field is by row and cell; in a single row, by cell."""

    hours: Floats
    voltage_v: Floats  # NaN where there was no reading
    charge: Floats  # counted into the cell so far, in shares of its label
    current_a: Floats
    fast_a: Floats  # through the resistor of each RC pair
    slow_a: Floats
    hysteresis: Floats
    unsettled: Floats  # what is left, from 1 to 0, of the unknown past before the first row
    balance_a: Floats  # how far the cell's current was from the pack's
    temperature_c: Floats

    def of(self, cells: Ints) -> Self:
        return type(self)(*(field[:, cells] for field in self))

    @property
    def span(self) -> float:
        """How far the load has taken the pack, in shares of the label."""
        return float(np.ptp(np.median(self.charge, axis=1)))

    @property
    def turned(self) -> bool:
        """Whether the load has gone both ways. Until then, a resistance can pass for much else."""
        return _turned(np.median(self.charge, axis=1))


_CHARGE = Rows._fields.index("charge")


@dataclass(frozen=True, slots=True)
class History:
    kept: tuple[Floats, ...] = ()  # each is a row's fields in single precision

    def __deepcopy__(self, memo: object) -> "History":
        return self

    def with_row(self, row: Rows, one_c_a: float) -> "History":
        """Itself, if the row is too like the last."""
        needed = min((len(self.kept) + tuning.FIRST_ROWS / 8) / tuning.FIRST_ROWS, 1.0)
        if self.kept and _steps(Rows(*self.kept[-1]), row, one_c_a) < needed:
            return self
        since_h = row.hours.item(0) - tuning.RECORD_H
        kept = dropwhile(lambda old: old.item(0) < since_h, self.kept[1 - tuning.MOST_ROWS :])
        return History((*kept, np.array(row, np.float32)))

    @property
    def span(self) -> float:
        return float(np.ptp(self._charge()))

    @property
    def turned(self) -> bool:
        return _turned(self._charge())

    def _charge(self) -> Floats:
        """Of the first cell alone, which is quick enough for a control cycle."""
        return np.array([row.item(_CHARGE, 0) for row in self.kept] or [0.0])

    def rows(self) -> Rows:
        return Rows(*np.stack(self.kept, axis=1, dtype=float))


def _turned(charge: Floats) -> bool:
    return bool(np.abs(np.diff(charge)).sum() > tuning.TURNED * np.ptp(charge))


def _steps(last: Rows, row: Rows, one_c_a: float) -> float:
    """A row is kept once this is 1. So a knee gets many rows, and a pack at rest none."""
    c_rate = abs(row.current_a.item(0) - last.current_a.item(0)) / one_c_a
    moved_v = float(np.fmax.reduce(np.abs(row.voltage_v - last.voltage_v)))
    moved_v = moved_v if math.isfinite(moved_v) else 0.0
    elapsed_s = 3600 * (row.hours.item(0) - last.hours.item(0))
    moved = largest(np.abs(row.charge - last.charge)) / tuning.ROW_SOC + moved_v / tuning.UNLIKE_V
    return (
        moved
        + min(c_rate / tuning.LOAD_C_RATE, tuning.PART_ROW)
        + min(elapsed_s / tuning.SPELL_S, tuning.PART_ROW)
    )
