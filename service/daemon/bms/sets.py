"""Puts a bridge's separate messages together into sets, each with one reading of every cell.

No payload carries the time of its measurement, so this goes by arrival. A burst of messages ends
when the feed falls quiet, or when a value comes again. A set is whole at the end of a burst once
every cell is new, or at any burst's end if silence means "unchanged".
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from service.daemon.bms.kinds import Kind

QUIET_S = 0.3  # some bridges leave 15 ms or more between two messages
AGREED_V = 0.003  # by which the parts of a set may have moved differently


@dataclass(frozen=True, slots=True)
class CellSet:
    time_s: float
    cell_v: Floats  # NaN where there is no live reading
    current_a: float  # the nearest reading
    together: bool  # every cell was read under one load


class Sets:
    def __init__(self, cells: int, row: Kind, stale_s: float) -> None:
        self._holds, self._stale_s = row.silence == "unchanged", stale_s
        self._vouches = row.vouches
        self._part = row.cells_at_once or cells
        self._cell_v, self._cell_s = np.full(cells, np.nan), np.full(cells, -np.inf)
        self._before_v = self._cell_v.copy()
        self._new: set[int] = set()  # the cells that have come since the last set
        self._burst: set[int | str] = set()
        self._newest: CellSet | None = None
        self.heard_s = -math.inf
        self._current_a, self._current_s = math.nan, -math.inf
        self._charge_as = self._counted_s = 0.0
        self._summed_s = 0.0  # the time up to which those two go

    def hear_cell(self, index: int, volts: float, now_s: float) -> None:
        self._arrive(index, now_s)
        if index in self._new:  # it has come round again, so some other cell is left out
            self._close()
        self._new.add(index)
        self._cell_v[index], self._cell_s[index], self.heard_s = volts, now_s, now_s

    def hear_current(self, current_a: float, now_s: float) -> None:
        self._arrive("current", now_s)
        self._sum(now_s)
        if not self._holds and math.isfinite(step_a := current_a - self.current_a(now_s)):
            # Between two spot readings, the step is as likely to have been early as late.
            self._charge_as += step_a * (now_s - self._current_s) / 2
        self._current_a, self._current_s, self.heard_s = current_a, now_s, now_s

    def hear_other(self, now_s: float) -> None:
        """Where unchanged cells are held back, this may be all that a reading brings."""
        if self._holds:
            self._arrive(None, now_s)
            self.heard_s = now_s

    def forget(self, now_s: float) -> None:
        """Anything may change unheard."""
        self._sum(now_s)
        self._cell_v[:], self._current_a, self._newest = np.nan, math.nan, None
        self._new, self._burst = set(), set()

    def take(self, now_s: float) -> CellSet | None:
        """The newest that has not been taken."""
        if now_s - self.heard_s >= QUIET_S:
            self._end_burst()
        newest, self._newest = self._newest, None
        return newest

    def cell_v(self, now_s: float) -> Floats:
        since_s = self.heard_s if self._vouches else self._cell_s
        return np.where(now_s - since_s <= self._stale_s, self._cell_v, np.nan)

    def current_a(self, now_s: float) -> float:
        return self._current_a if now_s <= self._current_until_s else math.nan

    def mean_a(self, now_s: float, interval_s: float) -> float:
        """Since the last call. NaN if the current was unknown for most of the time."""
        self._sum(now_s)
        charge_as, counted_s = self._charge_as, self._counted_s
        self._charge_as = self._counted_s = 0.0
        if not interval_s:
            return self.current_a(now_s)
        return charge_as / counted_s if counted_s > interval_s / 2 else math.nan

    @property
    def oldest_s(self) -> float:
        """When the value that has gone longest without it was last vouched for."""
        return self.heard_s if self._vouches else min(float(self._cell_s.min()), self._current_s)

    @property
    def _current_until_s(self) -> float:
        return (self.heard_s if self._vouches else self._current_s) + self._stale_s

    def _sum(self, now_s: float) -> None:
        held_s = min(now_s, self._current_until_s) - self._summed_s
        if held_s > 0 and math.isfinite(self._current_a):
            self._charge_as += self._current_a * held_s
            self._counted_s += held_s
        self._summed_s = now_s

    def _arrive(self, key: int | str | None, now_s: float) -> None:
        if now_s > self._current_until_s:  # before this value revives the current
            self._sum(now_s)
        if key in self._burst or now_s - self.heard_s >= QUIET_S:
            self._end_burst()
        self._burst.add("other" if key is None else key)

    def _end_burst(self) -> None:
        if (self._holds and self._burst) or len(self._new) == len(self._cell_v):
            self._close()
        self._burst = set()

    def _close(self) -> None:
        now_s, cell_v = self.heard_s, self.cell_v(self.heard_s)
        if not self._holds and len(self._new) < len(cell_v):
            cell_v[[k for k in range(len(cell_v)) if k not in self._new]] = np.nan
        self._newest = CellSet(now_s, cell_v, self.current_a(now_s), self._together(cell_v))
        self._new, self._before_v = set(), cell_v

    def _together(self, cell_v: Floats) -> bool:
        """A load that steps between the parts of a set moves one part and not the other."""
        if self._part >= len(cell_v):
            return True
        parts = np.array_split(cell_v - self._before_v, range(self._part, len(cell_v), self._part))
        moved_v = [np.median(read) for part in parts if len(read := part[np.isfinite(part)])]
        return len(moved_v) > 0 and max(moved_v) - min(moved_v) < AGREED_V
