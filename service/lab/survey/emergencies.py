"""What must have sent someone to the pack: a limit that was passed, or a cell that was lost.

Such readings are real, but no model of a sound cell holds for them, so the survey leaves them out.
"""

from dataclasses import replace

import numpy as np

from drivers.arrays import Bools, Ints
from service.core.cells.model import CellModel
from service.core.safety.faults import Symptom
from service.core.safety.limits import ABOVE_MODEL_V, BELOW_MODEL_V, LimitSettings
from service.lab.logfiles import PackLog

EMERGENCIES = ("overtemperature", "undervoltage", "overvoltage", "open-wire")
MAX_C: float = LimitSettings.model_fields["max_c"].default
AFTERMATH_S = 600.0
USUAL_SHARE = 0.1  # of the rows; more means another chemistry, or cells that are kept hot
LOST_ROWS, LOST_TIMES = 30, 10  # in a row; and times the median cell's longest blank


def emergencies(log: PackLog, label: CellModel) -> tuple[list[Symptom], PackLog]:
    """By the widest limits that the daemon accepts. The log comes back without their voltages."""
    over_v, under_v = label.max_v + ABOVE_MODEL_V, label.min_v - BELOW_MODEL_V
    over, under = log.cell_v > over_v, log.cell_v < under_v
    hot = _lasting(log.temperature_c > MAX_C)
    found, during = [], np.zeros(len(log.time_s), dtype=bool)
    for code, past, values, worst, wording in (
        ("overtemperature", hot, log.temperature_c, np.argmax, "reaches {:.0f} °C"),
        ("undervoltage", _lasting(under), log.cell_v, np.argmin, "falls to {:.3f} V"),
        ("overvoltage", _lasting(over), log.cell_v, np.argmax, "rises to {:.3f} V"),
    ):
        if len(rows := np.flatnonzero(past.any(axis=1))):
            first = np.flatnonzero(past[rows[0]])
            cell = int(first[worst(values[rows[0], first])])
            of_cell = values[past[:, cell], cell]
            usual = np.median(past.mean(axis=0)) > USUAL_SHARE
            one = not usual and not past[rows[0]].all()
            seen = f"{f'cell {cell + 1}' if one else 'the pack'} "
            seen += f"{wording.format(of_cell[worst(of_cell)])}, {_when(log, rows)}"
            found.append(Symptom(code, seen, cell + 1 if one else None))
            if not usual:
                during[rows] = True
    if not during.any():
        return [*found, *_lost(log, during)], log
    last_s = np.maximum.accumulate(np.where(during, log.time_s, -np.inf))
    during = log.time_s - last_s < AFTERMATH_S
    found += _lost(log, during)
    if not (np.isfinite(log.cell_v[~during]).any(axis=0)).all():
        return found, log
    cell_v = np.where(during[:, None], np.nan, log.cell_v)
    note = f"left out the voltages of {during.sum()} rows, in and after an emergency"
    return found, replace(log, cell_v=cell_v, notes=(*log.notes, note))


def _lasting(past: Bools) -> Bools:
    """One row alone may be the logger's slip."""
    both = np.pad(past[1:] & past[:-1], ((1, 1), (0, 0)))
    lasting: Bools = both[1:] | both[:-1]
    return lasting


def _lost(log: PackLog, during: Bools) -> list[Symptom]:
    """The reader blanks what no cell can read, so a cell at 0 V shows as a long blank."""
    blanks = [_longest(np.isnan(volts) & ~during) for volts in log.cell_v.T]
    usual = sorted(map(len, blanks))[(len(blanks) - 1) // 2]
    return [
        Symptom("open-wire", f"cell {cell} reads 0 V or nothing, {_when(log, rows)}", cell)
        for cell, rows in enumerate(blanks, 1)
        if len(rows) >= max(LOST_ROWS, LOST_TIMES * usual)
    ]


def _longest(blank: Bools) -> Ints:
    starts, ends = np.flatnonzero(np.diff(np.r_[False, blank, False])).reshape(-1, 2).T
    if not len(starts):
        return starts
    longest = (ends - starts).argmax()
    return np.arange(starts[longest], ends[longest])


def _when(log: PackLog, rows: Ints) -> str:
    first_s, left_s = log.time_s[rows[0]], log.time_s[-1] - log.time_s[rows[0]]
    left = f"{left_s / 60:.0f} min" if left_s < 7200 else f"{left_s / 3600:.0f} h"
    return f"first at {first_s:,.0f} s, {left} before the log ends"
