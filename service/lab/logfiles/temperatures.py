"""Which of a table's temperatures are in use, and what they say of each cell."""

import numpy as np

from drivers.arrays import Floats, Ints
from service.files.errors import InputError
from service.lab.logfiles.headings import Fit
from service.lab.logfiles.numerals import read_numbers
from service.lab.logfiles.table import Column, Table
from service.lab.logfiles.values import read_values

_PACK_C = (-40.0, 120.0)  # an open thermistor reads the lower end, or less
_ELSEWHERE = frozenset(
    {"mos", "mosfet", "fet", "tube", "pcb", "board", "chip", "cpu", "internal", "heatsink"}
    | {"ambient", "environment", "env", "air", "outside", "chamber", "coolant", "inverter"}
)


def for_one_probe(table: Table) -> Table:
    """The table with the temperatures that a log of one cell may use."""
    if "temperature" in table.options.column:
        return table
    candidates = table.candidates("temperature")
    named = [c.index for c in candidates if c.heading.fit("temperature") != Fit.NUMBERED]
    return _without_unused(table.among("temperature", named))


def _without_unused(table: Table) -> Table:
    """Inputs with no probe read exactly 0 throughout."""
    if "temperature" in table.options.column:
        return table
    used: list[int] = []
    unused: list[str] = []
    for column in table.candidates("temperature"):
        if _is_zero(table, column):
            unused.append(str(column))
        else:
            used.append(column.index)
    if unused:
        table.notes.append(
            f"left out the temperature in {', '.join(unused[:4])}{' and more' * (len(unused) > 4)}"
            ", which is always exactly 0 like an unused input"
            f"{'' if used else ', so the temperature is unknown'} "
            "(--column temperature=HEADING keeps it)"
        )
    return table.among("temperature", used)


def pack_temperatures_c(table: Table, time_s: Floats, rows: Ints, cells: int) -> Floats:
    """[row, cell]: each cell's own probe if all have one, and otherwise the mean of the probes."""
    table = _without_unused(table)
    headings = table.header.headings
    indices = [column.index for column in table.candidates("temperature")]
    if "temperature" not in table.options.column:
        indices = [i for i in indices if headings[i].fit("temperature") != Fit.FOREIGN_UNIT]
        indices = [i for i in indices if _ELSEWHERE.isdisjoint(headings[i].words)] or indices
    own = [i for i in indices if headings[i].names_cell and headings[i].numbers]
    if len(own) == cells:
        own.sort(key=lambda index: headings[index].numbers)
        return np.column_stack([_probe_c(table, index, time_s, rows) for index in own])
    total_c, probes = np.zeros(len(rows)), 0
    for index in indices:
        if not np.isnan((probe_c := _probe_c(table, index, time_s, rows))[0]):
            total_c, probes = total_c + probe_c, probes + 1
    if probes > 1:
        table.notes.append(f"the temperature is the mean of {probes} columns")
    mean_c = total_c / probes if probes else np.full(len(rows), np.nan)
    return np.broadcast_to(mean_c[:, None], (len(rows), cells))


def _probe_c(table: Table, index: int, time_s: Floats, rows: Ints) -> Floats:
    """One bad probe among many is no reason to refuse a log."""
    column = table.at(index, "temperature")
    try:
        probe_c = read_values(table, column, checked=False)[rows]
    except InputError as error:
        if "temperature" in table.options.column:
            raise
        table.notes.append(f"left out a temperature: {error}")
        return np.full(len(rows), np.nan)
    known = (probe_c > _PACK_C[0]) & (probe_c <= _PACK_C[1])
    if impossible := (~known & ~np.isnan(probe_c)).sum():
        table.notes.append(f"left out {impossible} impossible temperature(s) of {column}")
    if not known.any():
        return np.full(len(rows), np.nan)
    return np.interp(time_s, time_s[known], probe_c[known])


def _is_zero(table: Table, column: Column) -> bool:
    try:
        return not np.nan_to_num(read_numbers(table, column)).any()
    except InputError:
        return False
