"""Which cell the BMS balances in each row, from whichever way its log marks that."""

import numpy as np
from numpy.typing import NDArray

from drivers.arrays import Floats
from service.lab.logfiles.packs.cells import middle_v
from service.lab.logfiles.packs.series import Key, Kind, Series
from service.lab.logfiles.voltages import CELL_V


def drop_minus_signs(cell_v: Floats, notes: list[str]) -> NDArray[np.int8] | None:
    """Some tools mark a bleeding cell with a minus sign. Returns -1 where they stood."""
    marked = cell_v <= -CELL_V[0]
    if not marked.any():
        return None
    reversed_leads = not (cell_v >= CELL_V[0]).any()
    np.negative(cell_v, out=cell_v, where=marked)
    meaning = "" if reversed_leads else ", taking them to mark the cells that the BMS bleeds"
    notes.append(f"dropped the minus signs of {marked.sum()} cell voltage(s){meaning}")
    return None if reversed_leads else -marked.astype(np.int8)


def marked_cells(
    series: dict[Key, Series], cells: list[Key], time_s: Floats, cell_v: Floats, notes: list[str]
) -> NDArray[np.int8] | None:
    """[row, input], as PackLog.balancing."""
    inputs = {numbers[-1:]: cell for cell, (_, numbers) in enumerate(cells)}
    kinds: tuple[Kind, ...] = ("flag", "bit", "digit")
    for kind in kinds:
        if not (keys := sorted(key for key in series if key[0] == kind)):
            continue
        places = [key[1][0] if kind != "flag" else place for place, key in enumerate(keys)]
        if kind == "flag" and len(keys) != len(cells):
            places = [inputs.get(numbers[-1:], len(cells)) for _, numbers in keys]
        marks = np.zeros((len(time_s), max(len(cells), max(places) + 1)), dtype=np.int8)
        for place, key in zip(places, keys, strict=True):
            marks[:, place] = np.nan_to_num(series[key].known().at(time_s))
        if kind == "digit":
            backwards = np.zeros_like(marks)
            backwards[:, : len(keys)] = marks[:, len(keys) - 1 :: -1]
            marks = max(backwards, marks, key=lambda each: _merit(each, cell_v))
        if not marks[:, len(cells) :].any():
            return marks[:, : len(cells)]
        notes.append("the BMS's balancing marks cells that the log lacks, so it names none")
        series.setdefault(("balancer", ()), Series(time_s, marks.any(axis=1).astype(float)))
    return None


def _merit(marks: NDArray[np.int8], cell_v: Floats) -> tuple[bool, float]:
    """A BMS bleeds cells that it has, and the higher ones."""
    cells = cell_v.shape[1]
    rows, marked = np.nonzero(marks[:, :cells])
    above_v = cell_v[rows, marked] - middle_v(cell_v)[rows]
    return not marks[:, cells:].any(), float(np.nansum(above_v))
