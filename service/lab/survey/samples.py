"""A log's rows as the estimator's samples. Rows that are close together are merged, for speed."""

from collections.abc import Iterator

import numpy as np

from drivers.arrays import Floats, Ints
from service.core.estimation.interface import Sample
from service.lab.logfiles import PackLog

BATCH = 2000  # samples made at once


def samples(log: PackLog, stride_s: float) -> Iterator[tuple[int, Sample]]:
    """Each with its last row. The first row, and each that ends a gap, stays alone."""
    begins = np.diff(log.time_s // stride_s, prepend=-1) > 0
    alone = np.array([0, *(gap.row for gap in log.gaps)])
    edges = np.unique(np.r_[np.flatnonzero(begins), alone, alone + 1, len(begins)])
    intervals_s, idle_a = np.diff(log.time_s, prepend=0), np.zeros(log.cell_v.shape[1])
    for first in range(0, len(edges) - 1, BATCH):
        batch = edges[first : first + BATCH + 1]
        rows, starts = slice(batch[0], batch[-1]), batch[:-1] - batch[0]
        current_a = log.current_a[rows]  # NaN across a gap, as while a sensor is lost
        interval_s = np.add.reduceat(intervals_s[rows], starts)
        charge_as = np.add.reduceat(current_a * intervals_s[rows], starts)
        mean_a = np.divide(charge_as, interval_s, out=current_a[starts], where=interval_s > 0)
        read_a = np.where(np.isnan(log.cell_v[rows]), np.nan, current_a[:, None])
        cell_v = known_means(log.cell_v[rows] + 0 * read_a, starts)
        # A cell that was read in only some of the rows saw another current than their mean.
        own_a = np.nan_to_num(known_means(read_a, starts) - mean_a[:, None])
        steps = zip((batch[1:] - 1).tolist(), interval_s.tolist(), mean_a.tolist(), strict=True)
        for at, (row, seconds, pack_a) in enumerate(steps):
            heat_c = log.temperature_c[row]
            yield row, Sample(seconds, pack_a, idle_a, pack_a, own_a[at], cell_v[at], heat_c)


def known_means(values: Floats, starts: Ints) -> Floats:
    """By column, from each start to the next; NaN where no value is known."""
    # A column at a time, to spare memory.
    sums = np.transpose([np.add.reduceat(np.nan_to_num(column), starts) for column in values.T])
    counts = np.transpose([np.add.reduceat(np.isfinite(column), starts) for column in values.T])
    means: Floats = sums / np.where(counts, counts, np.nan)
    return means
