"""Readings that no cell gave: those that jump, and those that stand still."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from drivers.arrays import Bools, Floats, Ints
from service.core.cells.model import CellModel
from service.lab.logfiles import PackLog
from service.lab.survey.findings import Finding, when
from service.lab.survey.lag import LAG_S
from service.lab.survey.resistance import Steps
from service.lab.survey.rows import longest_run, middle, resolution_v

# A BMS that bleeds a cell moves its reading too, by the drop in the leads, but by less.
JUMP_V, QUIET = 0.06, 0.2
FEWEST_JUMPS, LASTING_ROWS = 3, 10
FROZEN_S, MOVED_V = 300.0, 0.025


def false_readings(log: PackLog, steps: Steps, label: CellModel) -> tuple[list[Finding], PackLog]:
    """The log comes back without them."""
    middle_v, drop_v = middle(log.cell_v), np.nan_to_num(steps.ohm * log.current_a)
    wrong = np.zeros(log.cell_v.shape, dtype=bool)
    found = _jumps(log, middle_v, drop_v, steps, wrong)
    found += _frozen(log, middle_v, drop_v, label, wrong)
    if not wrong.any():
        return found, log
    note = f"left out {wrong.sum():,} voltages that jump or stand still, as no cell does"
    cell_v = np.where(wrong, np.nan, log.cell_v)
    return found, replace(log, cell_v=cell_v, notes=(*log.notes, note))


def _jumps(
    log: PackLog, middle_v: Floats, drop_v: Floats, steps: Steps, wrong: Bools
) -> list[Finding]:
    last, cells = len(middle_v) - 1, log.cell_v.shape[1]
    # The current may be read some seconds from the cells.
    reach = 2 * math.ceil(LAG_S / np.median(np.diff(log.time_s))) + 1
    both_v = np.array([drop_v, np.where(np.isnan(middle_v), np.nanmedian(middle_v), middle_v)])
    step_v = (maximum_filter1d(both_v, reach) - minimum_filter1d(both_v, reach)).max(axis=0)
    times = steps.shares(last).times

    def moved_v(rows: Ints) -> Floats:
        rows = rows.clip(1, last)
        own_v = log.cell_v[rows] - log.cell_v[rows - 1]
        return np.nan_to_num(own_v - middle(own_v)[:, None])

    found = []
    for cell in range(cells * (cells > 2)):
        apart_v = log.cell_v[:, cell] - middle_v
        rows = np.flatnonzero(np.abs(np.diff(apart_v, prepend=np.nan)) > JUMP_V)
        rows = rows[np.isfinite(log.current_a[rows]) & (moved_v(rows)[:, cell] != 0)]
        all_v = moved_v(rows)
        jump_v, each = all_v[:, cell], np.arange(len(rows))
        shares = all_v / jump_v[:, None]
        shares[:, cell] = 0
        # A tap lies between two cells, and what it adds to one it takes from the other.
        beside = np.array([at for at in (cell - 1, cell + 1) if 0 <= at < cells])
        partner = beside[np.abs(shares[:, beside] + 1).argmin(axis=1)]
        paired = np.abs(shares[each, partner] + 1) < QUIET
        shares[each[paired], partner[paired]] = 0
        # A knee moves a cell in row after row, and a bad joint when the load changes.
        ramp = np.maximum(*(moved_v(rows + side)[:, cell] / jump_v for side in (-1, 1)))
        load_v = step_v[rows]
        steady = (ramp < QUIET) & (max(times[cell], 1) * load_v < QUIET * np.abs(jump_v))
        steady &= np.abs(apart_v[[rows - 1, rows]]).min(axis=0) < JUMP_V / 2
        quiet = np.abs(shares).max(axis=1)
        loose = (
            paired
            & (quiet < 2 * QUIET)
            & (load_v < np.abs(jump_v))
            & (np.abs(jump_v) > 1.5 * JUMP_V)
        )
        jumped = (steady & (quiet < QUIET)) | loose
        spells = _spells(rows[jumped], apart_v)
        for first, end in spells:
            wrong[first:end, cell] = True
        lasting = any(end - first >= LASTING_ROWS for first, end in spells)
        if len(spells) < FEWEST_JUMPS and not lasting:
            continue
        other = int(np.median(partner[jumped & paired])) if paired[jumped].mean() > 0.5 else None
        size = f"by up to {1000 * np.abs(jump_v[jumped]).max():.0f} mV"
        often = "once" if len(spells) == 1 else f"{len(spells)} times"
        seen = f"cell {cell + 1}'s reading jumps {often}, {size}"
        if other is not None:
            if other < cell:
                continue
            seen = f"the tap between cells {cell + 1} and {other + 1} is loose or corroded: "
            seen += f"their readings jump against each other {often}, {size}"
        since_s = float(log.time_s[spells[0][0]])
        found.append(
            Finding("reading-shifted", f"{seen}, first at {when(log, since_s)}", cell + 1, since_s)
        )
    return found


def _spells(jumps: Ints, apart_v: Floats) -> list[tuple[int, int]]:
    """From each jump away to the row at which the reading is back."""
    spells: list[tuple[int, int]] = []
    for row in jumps.tolist():
        if spells and row <= spells[-1][1]:
            continue
        size_v = apart_v[row] - apart_v[row - 1]
        back = np.flatnonzero(np.diff(apart_v[row:]) / size_v < -0.5)
        before = np.abs(apart_v[row]) < np.abs(apart_v[row - 1])
        if before and not spells and row < LASTING_ROWS:  # the log began in a spell
            spells.append((0, row))
        elif not before or len(back):
            spells.append((row, row + 1 + int(back[0]) if len(back) else len(apart_v)))
    return spells


def _frozen(
    log: PackLog, middle_v: Floats, drop_v: Floats, label: CellModel, wrong: Bools
) -> list[Finding]:
    found, step_v = [], resolution_v(log.cell_v)
    for cell, volts in enumerate(log.cell_v.T):
        # It may flicker between two values, which then share one of these two sets of bins.
        bins = ((np.round(volts / step_v) + odd) // 2 for odd in (0, 1))
        runs = (longest_run(np.diff(of, prepend=np.nan) == 0) for of in bins)
        run = max(runs, key=lambda run: run.stop - run.start)
        if run.stop - run.start < LASTING_ROWS or np.ptp(log.time_s[run]) < FROZEN_S:
            continue
        moved_v = np.ptp(np.nanpercentile(middle_v[run], [2, 98]))
        # On a plateau a cell may rest still while the others move, but not under a changing load.
        loaded_v = 2 * np.ptp(np.percentile(drop_v[run], [2, 98])) if label.has_plateau else np.inf
        if min(moved_v, loaded_v) > max(MOVED_V, 8 * step_v):
            wrong[run, cell], since_s = True, float(log.time_s[run.start])
            seen = f"cell {cell + 1} reads {log.cell_v[run.start, cell]:.3f} V from "
            seen += f"{when(log, since_s)}, while the others move by {1000 * moved_v:.0f} mV"
            found.append(Finding("reading-frozen", seen, cell + 1, since_s))
    return found
