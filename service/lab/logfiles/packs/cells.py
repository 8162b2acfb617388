"""Which inputs have a cell on them, and which of their readings are no voltage of a cell."""

import numpy as np

from drivers.arrays import Bools, Floats
from service.lab.logfiles.voltages import CELL_V

_ROWS_AT_ONCE = 20_000


def middle_v(cell_v: Floats) -> Floats:
    """Each row's median, or NaN if no cell reads a voltage. A long log is never copied whole."""
    middle = np.empty(len(cell_v))
    for start in range(0, len(cell_v), _ROWS_AT_ONCE):
        block = cell_v[start : start + _ROWS_AT_ONCE]
        ranked = np.sort(np.where(block >= CELL_V[0], block, np.nan), axis=1)
        count = (~np.isnan(ranked)).sum(axis=1, keepdims=True)
        pair = np.take_along_axis(ranked, np.hstack([(count - 1) // 2, count // 2]), axis=1)
        middle[start : start + _ROWS_AT_ONCE] = pair.mean(axis=1)
    return middle


def in_use(cell_v: Floats, headings: list[str], pack_v: float, notes: list[str]) -> Bools:
    """Inputs that never read a voltage are unused, unless the pack's voltage has need of them."""
    used = np.asarray((cell_v >= CELL_V[0]).any(axis=0))
    if used.sum() < 2 or used.all():
        return used
    end = np.flatnonzero(used)[-1] + 1  # a BMS often has more inputs than the pack has cells
    silent = np.flatnonzero(~used[:end]).tolist()
    if silent and abs(pack_v / np.nanmedian(middle_v(cell_v)) - end) < 0.4:
        used[:end], silent = True, []
    for cell in silent:
        known_v = cell_v[~np.isnan(cell_v[:, cell]), cell]
        reads = f"stays at {np.median(known_v):.2f} V" if known_v.size else "never reads a voltage"
        notes.append(
            f"left out input {cell + 1} ({headings[cell]!r}), which {reads} like an unused input; "
            "if it has a cell, that cell or its wire is dead"
        )
    if end < len(used):
        spare = f"{len(used) - end} column(s) from {headings[end]!r}"
        notes.append(f"left out {spare}, which never read a cell's voltage")
    return used


def blank_zeros(cell_v: Floats, notes: list[str]) -> Bools | None:
    """Puts NaN for 0 V, and returns where that is the cell's doing and not a lost message."""
    zero = cell_v < CELL_V[0]
    cell_v[zero] = np.nan
    if (lost := zero.sum(axis=1) > cell_v.shape[1] / 2).any():
        notes.append(f"most cells read 0 V in {lost.sum()} row(s), which was taken as no reading")
        zero[lost] = False
    return zero if zero.any() else None
