"""What must have sent someone to the pack: a limit that was passed, or a cell that was lost.

Such readings are real, but no model of a sound cell holds for them, so the survey leaves them out.
"""

from dataclasses import replace

import numpy as np

from drivers.arrays import Bools, Floats
from service.core.cells.model import CellModel
from service.core.safety.limits import ABOVE_MODEL_V, BELOW_MODEL_V, LimitSettings
from service.lab.logfiles import PackLog
from service.lab.survey.findings import Finding, duration, when
from service.lab.survey.rows import longest_run, middle

MAX_C: float = LimitSettings.model_fields["max_c"].default
AFTERMATH_S = 600.0
USUAL_SHARE = 0.1  # of the rows; more means another chemistry, or cells that are kept hot
ZERO_ROWS, BLANK_ROWS, LOST_TIMES = 2, 30, 10  # in a row; and times the median cell's longest


def emergencies(log: PackLog, label: CellModel) -> tuple[list[Finding], PackLog]:
    """By the widest limits that the daemon accepts. The log comes back without their voltages."""
    over_v, under_v = label.max_v + ABOVE_MODEL_V, label.min_v - BELOW_MODEL_V
    over, under = log.cell_v > over_v, log.cell_v < under_v
    rows = np.flatnonzero((over | under).any(axis=1))
    true = ~_across_a_tap(log.cell_v[rows])
    over[rows] &= true
    under[rows] &= true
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
            first_s = float(log.time_s[rows[0]])
            seen += f"{wording.format(of_cell[worst(of_cell)])}, first at {when(log, first_s)}, "
            seen += f"{duration(log.time_s[-1] - first_s)} before the log ends"
            found.append(Finding(code, seen, cell + 1 if one else None, first_s))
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


def _across_a_tap(cell_v: Floats) -> Bools:
    """A loose tap adds to one reading what it takes from the next, and no cell has moved."""
    apart_v = np.pad(cell_v - middle(cell_v)[:, None], ((0, 0), (1, 1)))
    own_v, beside_v = apart_v[:, 1:-1], np.array([apart_v[:, :-2], apart_v[:, 2:]])
    return np.asarray(
        (np.abs(own_v + beside_v) < 0.2 * np.abs(own_v)).any(axis=0) & (cell_v.shape[1] > 2)
    )


def _lasting(past: Bools) -> Bools:
    """One row alone may be the logger's slip."""
    both = np.pad(past[1:] & past[:-1], ((1, 1), (0, 0)))
    lasting: Bools = both[1:] | both[:-1]
    return lasting


def _lost(log: PackLog, during: Bools) -> list[Finding]:
    """Cells that alone read 0 V, or nothing at all, for a while."""
    found: dict[int, Finding] = {}
    for reads, flags, fewest in (
        ("0 V", log.at_zero, ZERO_ROWS),
        ("nothing", np.isnan(log.cell_v), BLANK_ROWS),
    ):
        if flags is None:
            continue
        runs = [longest_run(of_cell & ~during) for of_cell in flags.T]
        usual = sorted(run.stop - run.start for run in runs)[(len(runs) - 1) // 2]
        for cell, run in enumerate(runs, 1):
            if run.stop - run.start >= max(fewest, LOST_TIMES * usual):
                first_s, last_s = log.time_s[[run.start, run.stop - 1]].tolist()
                until = (
                    f"for {duration(last_s - first_s)}" * (run.stop < len(flags)) or "to the end"
                )
                seen = f"cell {cell} reads {reads} from {when(log, first_s)} {until}, so it or its "
                seen += "wire is dead"
                found.setdefault(cell, Finding("open-wire", seen, cell, first_s))
    return list(found.values())
