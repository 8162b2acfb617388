"""Which of a table's temperatures are in use, and what they say of each cell."""

from collections.abc import Iterator

import numpy as np

from drivers.arrays import Floats
from service.files.errors import InputError
from service.lab.logfiles.headings import Fit, Heading
from service.lab.logfiles.numerals import read_numbers
from service.lab.logfiles.table import Column, Table
from service.lab.logfiles.values import read_values

_PACK_C = (-40.0, 120.0)  # an open thermistor reads the lower end, or less
_ELSEWHERE = frozenset(
    {"mos", "mosfet", "fet", "tube", "pcb", "board", "chip", "cpu", "internal", "heatsink"}
    | {"ambient", "environment", "env", "air", "outside", "chamber", "coolant", "inverter"}
    | {"outdoor", "exterior", "room", "cabin", "inlet", "outlet", "water", "heater", "shunt"}
)
_OTHER_PARTS = frozenset(
    {"tire", "tires", "tyre", "tyres", "tpms", "wheel", "brake", "motor", "engine", "stator"}
    | {"oil", "gearbox", "charger", "obc", "dcdc", "controller"}
)
_BATTERY = frozenset({"cell", "cells", "battery", "batt", "bat", "pack", "module"})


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


def pack_probes(table: Table) -> Iterator[tuple[Heading, Floats]]:
    """The temperatures that tell of a pack's cells, with NaN where blank or impossible."""
    headings = table.header.headings
    if "temperature" not in table.options.column:
        indices = [
            column.index
            for column in table.candidates("temperature")
            if column.heading.fit("temperature") != Fit.FOREIGN
            and _OTHER_PARTS.isdisjoint(column.heading.words)
        ]
        near = [index for index in indices if _ELSEWHERE.isdisjoint(headings[index].words)]
        named = [index for index in near if not _BATTERY.isdisjoint(headings[index].words)]
        choices = (_without_unused(table.among("temperature", c)) for c in (named, near, indices))
        table = next(
            (choice for choice in choices if choice.header.candidates["temperature"]),
            table.among("temperature", []),
        )
    for column in table.candidates("temperature"):
        # One bad probe among many is no reason to refuse a log.
        try:
            probe_c = read_values(table, column, checked=False)
        except InputError as error:
            if "temperature" in table.options.column:
                raise
            table.notes.append(f"left out a temperature: {error}")
            continue
        if (impossible := (probe_c <= _PACK_C[0]) | (probe_c > _PACK_C[1])).any():
            table.notes.append(f"left out {impossible.sum()} impossible temperature(s) of {column}")
            probe_c[impossible] = np.nan
        if not np.isnan(probe_c).all():
            yield column.heading, probe_c


def _is_zero(table: Table, column: Column) -> bool:
    try:
        return not np.nan_to_num(read_numbers(table, column)).any()
    except InputError:
        return False
