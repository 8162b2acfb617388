"""Readings that a BMS repeats between two measurements.

Some measure one module after another, but write every cell in every row. A repeat then stands
beside a current that it never saw, and the cell would seem to have no resistance.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from service.lab.logfiles import PackLog

CLEAR_V = 0.01  # a step in the load that no measured reading would miss
UNSEEN_V = 0.001
FEWEST_STEPS = 10
AROUND = 5  # rows


def without_repeats(log: PackLog, ohm: float) -> PackLog:
    """With NaN for each repeat whose current has moved on, if that is the logger's habit."""
    drop_v = ohm * np.nan_to_num(log.current_a)
    steps = np.flatnonzero(np.abs(np.diff(drop_v)) > CLEAR_V)
    if len(steps) < FEWEST_STEPS or np.mean(log.cell_v[steps + 1] == log.cell_v[steps]) < 0.5:
        return log
    cell_v, rows = log.cell_v.copy(), np.arange(len(drop_v))
    # Nor is it known to the row when a reading was taken, so the load must be calm around it.
    calm = maximum_filter1d(drop_v, AROUND) - minimum_filter1d(drop_v, AROUND) < CLEAR_V
    for volts in cell_v.T:
        measured = np.maximum.accumulate(np.where(np.diff(volts, prepend=0) != 0, rows, 0))
        volts[(np.abs(drop_v - drop_v[measured]) > UNSEEN_V) | ~calm[measured]] = np.nan
    share = np.mean(np.isnan(cell_v) & ~np.isnan(log.cell_v))
    note = f"left out {100 * share:.0f} % of the voltages, as not read together with the current"
    return replace(log, cell_v=cell_v, notes=(*log.notes, note))
