"""Clocks that are put back, start again or write a wrong time, while the rows stay in order."""

from collections.abc import Sequence

import numpy as np

from drivers.arrays import Floats, Ints
from service.lab.logfiles.packs.seams import carries_on
from service.lab.logfiles.table import Table
from service.lab.logfiles.times import runs_backwards

_HOUR_S = 3600.0
_YEAR_S = 366 * 86400.0
_PACES = 5.0
_MOST_SETBACKS = 1000


def timeline(table: Table, seconds: Floats, cells: Sequence[Floats]) -> tuple[Floats, Ints, float]:
    """Times that never fall, their rows in the table, and how far behind the clock ended."""
    rows = np.arange(len(seconds))
    step_s = np.diff(seconds)
    if (step_s < 0).sum() > (step_s > 0).sum():
        rows = rows[::-1]
        table.notes.append("the rows run from newest to oldest and were reversed")
    if not step_s.any():
        raise table.require("time").error(0, "never changes; give another --column time=HEADING")
    forward_s = np.diff(seconds[rows])
    pace_s = float(np.median(forward_s[forward_s > 0]))
    rows = _without_strays(table, seconds, rows, _PACES * pace_s)
    time_s = seconds[rows]
    step_s = np.diff(time_s)
    shifts_s = np.zeros(len(rows))
    far = step_s < -min(_PACES * pace_s, _HOUR_S / 4)
    if slips := ((step_s < 0) & ~far).sum():
        table.notes.append(f"the time slips back a little at {slips} row(s), which were sorted")
    setbacks = np.flatnonzero(far) + 1
    for count, at in enumerate(setbacks.tolist()):
        if _repeats(time_s, rows, at, cells):
            continue
        where = f"at row {table.rows[rows[at]]}"
        if abs(step_s[at - 1] + _HOUR_S - pace_s) < min(_PACES * pace_s, _HOUR_S / 2):
            back_s = _HOUR_S
            table.notes.append(f"the clock goes back an hour {where}; the repeated hour was kept")
        elif count < _MOST_SETBACKS and carries_on(cells, rows[at - 1], cells, rows[at]):
            back_s = pace_s - step_s[at - 1]
            if not shifts_s.any():
                table.notes.append(f"the clock goes back {where}; the rows were taken to run on")
        else:
            raise runs_backwards(table, max(rows[at - 1], rows[at]))
        shifts_s[at] += back_s
        righted = np.flatnonzero(np.abs(step_s[at:] - back_s - pace_s) < min(pace_s, back_s / 2))
        if righted.size and not shifts_s[at + righted[0] + 1]:
            shifts_s[at + righted[0] + 1] = -back_s
    time_s = time_s + np.cumsum(shifts_s)
    order = np.argsort(time_s, kind="stable")
    return time_s[order], rows[order], float(shifts_s.sum())


def _without_strays(table: Table, seconds: Floats, rows: Ints, slip_s: float) -> Ints:
    """Lone rows out of their order, and first rows from before the clock was set."""
    time_s = seconds[rows]
    before, now, after = time_s[:-2], time_s[1:-1], time_s[2:]
    stray = np.pad((before <= after) & ((now < before - slip_s) | (now > after + slip_s)), 1)
    if (leaps := np.flatnonzero(np.diff(time_s[~stray]) > 5 * _YEAR_S)).size:
        first = np.flatnonzero(~stray)[leaps[0] + 1]
        stray[:first] |= first < len(rows) / 2 and time_s[first] - time_s[0] > 5 * _YEAR_S
    if stray.any():
        number = table.rows[rows[stray.argmax()]]
        table.notes.append(f"left out {stray.sum()} row(s) with a wrong time, from row {number}")
    return rows[~stray]


def _repeats(time_s: Floats, rows: Ints, at: int, cells: Sequence[Floats]) -> bool:
    """Whether the rows from here were written before, as where two exports were pasted together."""
    earlier = np.flatnonzero(time_s[:at] == time_s[at])
    if not earlier.size or not cells:
        return False
    count = min(at - earlier[0], len(rows) - at)
    first, again = rows[earlier[0] :][:count], rows[at:][:count]
    return all(np.array_equal(cell[first], cell[again], equal_nan=True) for cell in cells)
