"""Rows that a BMS writes before it has measured anything: defaults, zeros or old values."""

import numpy as np

from drivers.arrays import Bools, Floats
from service.lab.logfiles.packs.series import runs
from service.lab.logfiles.response import STEP
from service.lab.logfiles.voltages import CELL_V

_FILLING_ROWS = 10  # in which the cells may come in one by one
_OLD_ROWS = 5
_JUMP_V = 0.02
_OLD_JUMP_V = 0.05
_LEAP_V = 0.25  # more than a load explains


def start_up_rows(cell_v: Floats, middle_v: Floats, current_a: Floats, starts: list[int]) -> Bools:
    """`starts` are the rows at which the logger began, the first of them 0."""
    reads = cell_v >= CELL_V[0]
    unmeasured: Bools = (cell_v < CELL_V[0]).any(axis=1) & ~reads.any(axis=1) & (current_a == 0)
    step_a = STEP * np.quantile(np.abs(current_a), 0.99)

    def is_jump(row: int, least_v: float) -> bool:
        """From the row before, with no step in the current near it to account for it."""
        jump_v = abs(middle_v[row] - middle_v[row - 1])
        return bool(jump_v > least_v and np.ptp(current_a[max(0, row - 2) : row + 2]) <= step_a)

    for start, end in zip(starts, [*starts[1:], len(cell_v)], strict=True):
        counts = reads[start : min(end, start + 2 * _FILLING_ROWS)].sum(axis=1)
        if (filled := int(counts.argmax())) <= _FILLING_ROWS:
            unmeasured[start : start + filled] = True
        moves_v = np.abs(np.diff(middle_v[start : min(end, start + 2 * _OLD_ROWS)]))
        if len(moves_v) > _OLD_ROWS:
            old = int(moves_v[:_OLD_ROWS].argmax()) + 1
            alone = moves_v[old - 1] > 10 * np.sort(moves_v[: old + 3])[-2]
            unmeasured[start : start + old] |= alone and is_jump(start + old, _OLD_JUMP_V)

    # A default is the same for every cell, and comes again wherever the BMS starts again.
    same = ((cell_v == middle_v[:, None]) | ~reads).all(axis=1) & (reads.sum(axis=1) > 1)
    for start, end in runs(same).tolist():
        if end == len(same) or np.ptp(middle_v[start:end]):
            continue
        edges = [end] if start in starts or unmeasured[start - 1] else [start, end]
        unmeasured[start:end] |= all(
            is_jump(row, _JUMP_V) or abs(middle_v[row] - middle_v[row - 1]) > _LEAP_V
            for row in edges
        )
    return unmeasured
