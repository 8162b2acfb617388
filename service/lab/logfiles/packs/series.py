"""One quantity over time, and its values at the times of another."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from drivers.arrays import Bools, Floats, Ints
from service.lab.logfiles.gaps import steady_s

Kind = Literal[
    "cell",
    "current",
    "state",
    "probe",  # a cell's own temperature
    "temperature",  # the mean of all probes
    "flag",  # a cell's balancing, by the number in its heading
    "bit",  # the same, by its place in a mask
    "digit",  # the same, by its place in a row of digits that may run either way
    "balance_a",
    "balancer",
]
Key = tuple[Kind, tuple[int, ...]]  # with the numbers of its cell, if it has one

_PACES = 2.5  # half of the shortest gap


@dataclass(frozen=True)
class Series:
    time_s: Floats  # always rising
    values: NDArray[Any]
    heading: str = ""
    held: bool = False  # no reading means no change

    def where(self, wanted: Bools) -> Self:
        if wanted.all():
            return self
        return replace(self, time_s=self.time_s[wanted], values=self.values[wanted])

    def known(self) -> Self:
        """Without its blanks, unless it has nothing else."""
        blank = np.isnan(self.values)
        return self if blank.all() else self.where(~blank)

    def once(self) -> Self:
        """Of readings that share a time, the first is the one that fills the interval before it."""
        return self.where(np.diff(self.time_s, prepend=-np.inf) > 0)

    @cached_property
    def pace_s(self) -> float:
        """The interval between readings where the logger is at its slowest."""
        step_s = np.diff(self.time_s)
        return max(float(np.median(step_s)), steady_s(step_s)) if step_s.size else 0.0

    def nearest(self, at_s: Floats) -> Ints:
        return np.searchsorted((self.time_s[:-1] + self.time_s[1:]) / 2, at_s)

    def covers(self, at_s: Floats) -> Bools:
        away_s = np.abs(self.time_s[self.nearest(at_s)] - at_s)
        inside = (at_s >= self.time_s[0]) & (self.held | (at_s <= self.time_s[-1]))
        reach_s = np.inf if self.held else _PACES * self.pace_s
        return np.asarray(away_s <= np.where(inside, reach_s, 0.75 * self.pace_s))

    def at(self, at_s: Floats) -> Floats:
        """The nearest reading, or NaN if none is near."""
        if np.array_equal(at_s, self.time_s):
            return self.values.astype(np.float64)
        return np.where(self.covers(at_s), self.values[self.nearest(at_s)], np.float64(np.nan))

    def means(self, at_s: Floats) -> Floats:
        """As `at`, but where an interval holds several readings, their mean over it."""
        values, rows = self.at(at_s), self.nearest(at_s)
        step_s = np.diff(self.time_s, prepend=self.time_s[0])
        step_s[np.isnan(self.values) | ((step_s > 2 * _PACES * self.pace_s) & (not self.held))] = 0
        area, span_s = (
            np.diff(np.cumsum(each)[rows]) for each in (np.nan_to_num(self.values) * step_s, step_s)
        )
        several = (np.diff(rows) > 1) & (span_s > 0) & ~np.isnan(values[1:])
        values[1:][several] = np.round(area[several] / span_s[several], 6)
        return values


def runs(marked: Bools) -> Ints:
    """[run, 2]: the first row of each run of marked rows, and the row after its last."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
