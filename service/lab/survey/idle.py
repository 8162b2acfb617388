"""Gaps in which the pack slept. Left unknown, each would cost all that was known of the level."""

from dataclasses import replace

import numpy as np

from service.core.cells.model import CellModel
from service.lab.logfiles import PackLog

BESIDE_S = 60.0
UNMOVED_SOC = 0.02


def with_idle_gaps(log: PackLog, model: CellModel) -> PackLog:
    """With no current in each gap whose voltages show, off any plateau, that the SOC stayed."""
    current_a, idle = log.current_a.copy(), 0
    for gap in log.gaps:
        first, end = np.searchsorted(log.time_s, [gap.start_s - BESIDE_S, gap.end_s + BESIDE_S])
        sides = slice(first, gap.row), slice(gap.row, end)
        soc = np.array([_soc(log, rows, model) for rows in sides])
        if np.ptp(soc) < UNMOVED_SOC and not model.on_plateau(soc).any():
            current_a[gap.row], idle = 0.0, idle + 1
    if not idle:
        return log
    note = f"the voltages show that no charge to speak of flowed in {idle} of the gaps"
    return replace(log, current_a=current_a, notes=(*log.notes, note))


def _soc(log: PackLog, rows: slice, model: CellModel) -> float:
    ohm = model.at(np.array([0.5]), log.temperature_c[rows].mean()).r0_ohm
    rested_v = log.cell_v[rows] - ohm * np.nan_to_num(log.current_a[rows, None])
    rested_v = rested_v[np.isfinite(rested_v)]
    return float(model.soc_at(rested_v).mean()) if len(rested_v) else np.nan
