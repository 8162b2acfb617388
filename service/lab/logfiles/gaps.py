"""Stretches in which the logger was off, as opposed to slow or uneven.

A gap lasts over 65 s, five times the usual interval on either side, and half as long again as the
logger's slowest pace elsewhere. In a history, silence with no current is no gap.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.arrays import Bools, Floats, Ints
from service.lab.logfiles.log import Gap

_SHORTEST_S = 65.0  # cyclers that log on change write at least a row a minute
_PACES = 5.0
_NEIGHBOURS = 5
_SAME = 0.02
_RESTING = 0.01  # of the peak current
_NAMED = 5


def find_gaps(time_s: Floats, current_a: Floats, quiet: Bools | None = None) -> tuple[Gap, ...]:
    """`quiet` marks the intervals in which no row means no change, if the log is of that kind."""
    step_s = np.diff(time_s)
    if len(step_s) < 2:
        return ()
    idle = np.abs(current_a) <= _RESTING * np.abs(current_a).max()
    loaded = ~idle[:-1] & ~idle[1:]
    # A logger may be slower at rest than under load, but that excuses no hole under load.
    slowest_s = np.where(loaded, steady_s(np.where(loaded, step_s, np.nan)), steady_s(step_s))
    long = (step_s > _SHORTEST_S) & (step_s > 1.5 * slowest_s)
    if quiet is not None:
        long &= ~(quiet & idle[:-1] & idle[1:])
    steps = np.flatnonzero(long)
    rows = steps[step_s[steps] > _PACES * _pace_s(step_s, steps)] + 1
    return tuple(
        Gap(row, float(time_s[row - 1]), float(time_s[row]), float(current_a[row]))
        for row in rows.tolist()
    )


def describe(gaps: tuple[Gap, ...]) -> str:
    spans = [f"{gap.start_s:.0f} to {gap.end_s:.0f} s" for gap in gaps[:_NAMED]]
    more = f" and {len(gaps) - _NAMED} more" if len(gaps) > _NAMED else ""
    minutes = sum(gap.end_s - gap.start_s for gap in gaps) / 60
    return f"has {len(gaps)} gap(s), {minutes:.0f} min in all, from {', '.join(spans)}{more}"


def steady_s(step_s: Floats) -> float:
    """The longest interval that the logger kept twice running."""
    repeated = np.abs(np.diff(step_s)) <= _SAME * step_s[1:]
    return float(step_s[1:][repeated].max(initial=0))


def _pace_s(step_s: Floats, steps: Ints) -> Floats:
    """The usual interval before or after each of these, whichever is longer."""
    padded = np.pad(step_s, _NEIGHBOURS, constant_values=np.quantile(step_s, 0.5, method="lower"))
    windows = sliding_window_view(padded, _NEIGHBOURS)
    before, after = windows[steps], windows[steps + _NEIGHBOURS + 1]
    return np.maximum(np.median(before, axis=1), np.median(after, axis=1))
