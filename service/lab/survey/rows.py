"""A log's rows at a pace that suits a survey, and the middle of the pack in each."""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats, Ints
from service.lab.logfiles import PackLog

# A BMS reads its cells and its current one after another. Means over this long hide that.
MERGED_S, FEWEST_ROWS = 10.0, 200
READINGS, FEWEST_STEPS, HELD = 3, 20, 0.3
CHUNK = 20_000  # rows that are worked on at once, to spare memory


@dataclass(frozen=True)
class Rows:
    time_s: Floats
    current_a: Floats  # as read
    counted_s: Floats  # how long that current flowed; 0 across a gap
    cell_v: Floats
    middle_v: Floats
    source: Ints  # each one's last row in the log
    resolution_v: float


def rows_of(log: PackLog) -> Rows:
    """The first row, and each that ends a gap, is merged with no other."""
    count = len(log.time_s)
    stride_s = min(MERGED_S, log.time_s[-1] / FEWEST_ROWS) or MERGED_S
    stride_s = max(stride_s, READINGS * _held_s(log))
    begins = np.diff(log.time_s // stride_s, prepend=-1) > 0
    alone = np.array([0, *(gap.row for gap in log.gaps)])
    starts = np.unique(np.r_[np.flatnonzero(begins), alone, alone + 1, count])[:-1]
    last = np.r_[starts[1:], count] - 1
    each_s = np.diff(log.time_s, prepend=0) * np.isfinite(log.current_a)
    read_a = np.nan_to_num(log.current_a)
    read_a[alone[1:]] = np.nan_to_num([gap.current_a for gap in log.gaps])
    counted_s, charge_as = (np.add.reduceat(of, starts) for of in (each_s, each_s * read_a))
    current_a = np.divide(charge_as, counted_s, out=read_a[starts], where=counted_s > 0)
    cell_v = log.cell_v if len(starts) == count else known_means(log.cell_v, starts, each_s + 1e-6)
    step_v = resolution_v(log.cell_v)
    return Rows(log.time_s[last], current_a, counted_s, cell_v, middle(cell_v), last, step_v)


def middle(values: Floats) -> Floats:
    """The mean of each row's middle half: a median that coarse readings do not quantise."""
    means = np.empty(len(values))
    for first in range(0, len(values), CHUNK):
        ordered = np.sort(values[first : first + CHUNK])
        known, rank = np.isfinite(ordered).sum(axis=1)[:, None], np.arange(values.shape[1])
        spared = (known + 1) // 4
        inner = (rank >= spared) & (rank < known - spared)
        sums = np.where(inner, ordered, 0).sum(axis=1)
        means[first : first + CHUNK] = sums / np.where(inner.any(axis=1), inner.sum(axis=1), np.nan)
    return means


def known_means(values: Floats, starts: Ints, weights: Floats | float = 1.0) -> Floats:
    """By column, from each start to the next; NaN where no value is known."""
    means = np.empty((len(starts), values.shape[1]))
    for at, column in enumerate(values.T):
        total = np.add.reduceat(np.isfinite(column) * weights, starts)
        sums = np.add.reduceat(np.nan_to_num(column) * weights, starts)
        means[:, at] = sums / np.where(total, total, np.nan)
    return means


def longest_run(flags: Bools) -> slice:
    starts, ends = np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2).T
    at = (ends - starts).argmax() if len(starts) else None
    return slice(0, 0) if at is None else slice(int(starts[at]), int(ends[at]))


def _held_s(log: PackLog) -> float:
    """How long a reading is repeated, where a BMS reads its modules in turn but logs them all."""
    step_a = np.nan_to_num(np.abs(np.diff(log.current_a)))
    at = np.flatnonzero(step_a > 0.1 * np.nanpercentile(np.abs(log.current_a), 99.5))[:CHUNK]
    changed = log.cell_v[at + 1] != log.cell_v[at]
    # Coarse readings under a light load repeat too, but then hardly move when they do change.
    moved_v = np.nan_to_num(np.abs(log.cell_v[at + 1] - log.cell_v[at]))[changed]
    if len(at) < FEWEST_STEPS or not 0 < changed.mean() < HELD:
        return 0.0
    clear = np.median(moved_v) > 2.5 * resolution_v(log.cell_v)
    return float(clear * np.median(np.diff(log.time_s)[at]) / changed.mean())


def resolution_v(cell_v: Floats) -> float:
    """The least difference between two readings, which shows how they were rounded."""
    some_v = cell_v[:: len(cell_v) // 2000 + 1]
    steps_v = np.diff(np.unique(some_v[np.isfinite(some_v)].round(5)))
    return max(min(float(steps_v.min(initial=0.01)), 0.02), 0.0001)
