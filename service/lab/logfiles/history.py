"""Histories with a row for each entity and change, as Home Assistant exports them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from drivers.arrays import Floats
from service.lab.logfiles.header import Header
from service.lab.logfiles.headings import Heading
from service.lab.logfiles.limits import check_size
from service.lab.logfiles.options import ReadOptions
from service.lab.logfiles.sheets import Row, Sheet, holds_values
from service.lab.logfiles.table import read_table
from service.lab.logfiles.times import read_clock
from service.lab.logfiles.units import Quantity

_ROLES = {
    "entity": ("entity id", "entity", "statistic id", "sensor", "field", "signal", "name"),
    "value": ("state", "value", "mean"),
    "time": ("last changed", "last updated", "time", "timestamp", "time stamp", "date time"),
    "unit": ("unit", "unit of measurement"),
}
_ONE_POLL_S = 1.0  # the changes of one poll are stamped one after the other


def widened(sheet: Sheet, options: ReadOptions, notes: list[str]) -> Sheet:
    """A column for each entity, holding its last value. Any other sheet is returned as it is."""
    for number, cells in sheet.top:
        if holds_values(cells):
            break
        if len(cells) < 20 and {"entity", "value", "time"} <= (roles := _roles(cells)).keys():
            return _widened(sheet, (number, cells), roles, options, notes)
    return sheet


def _roles(cells: list[str]) -> dict[str, int]:
    names = [" ".join(Heading.parse(cell).words) for cell in cells]
    return {
        role: names.index(name)
        for role, known in _ROLES.items()
        for name in reversed(known)
        if name in names
    }


def _widened(
    sheet: Sheet, top: Row, roles: dict[str, int], options: ReadOptions, notes: list[str]
) -> Sheet:
    number, cells = top
    wanted: dict[Quantity, list[int]] = {"time": [roles["time"]], "state": list(roles.values())}
    header = Header(sheet, number, [Heading.parse(cell) for cell in cells], wanted)
    table = read_table(header, ("time",), options, notes).having("time")
    clock = read_clock(table, table.require("time"))
    time_s = clock.seconds + (clock.origin_s or 0.0)
    entities, values, units = (
        table.at(roles[role], "state").cells
        if roles.get(role) in table.joined
        else [""] * len(time_s)
        for role in ("entity", "value", "unit")
    )
    names = dict.fromkeys(entities, "") | {e: u for e, u in zip(entities, units, strict=True) if u}
    check_size(columns=len(names))
    column_of = {name: index for index, name in enumerate(names, start=1)}
    columns = [column_of[entity] for entity in entities]
    polls = _polls(time_s, columns)
    headings = ["time_s", *(f"{name} ({unit})" if unit else name for name, unit in names.items())]
    changes = list(zip(table.rows, columns, values, strict=True))
    notes.append(f"gave each of {len(names)} entities a column, holding each value to its change")
    rows = partial(_rows, (number, headings), changes, polls)
    return replace(sheet, rows=rows, ends_mid_line=False, length=len(polls), on_change=True)


def _polls(time_s: Floats, columns: list[int]) -> list[tuple[float, list[int]]]:
    """The changes that came together, in the order of time."""
    polls: list[tuple[float, list[int]]] = []
    seen: set[int] = set()
    for change in np.argsort(time_s, kind="stable").tolist():
        at_s = float(time_s[change])
        since_s = at_s - polls[-1][0] if polls else np.inf
        if since_s >= _ONE_POLL_S or (since_s > 0 and columns[change] in seen):
            polls.append((at_s, []))
            seen.clear()
        polls[-1][1].append(change)
        seen.add(columns[change])
    return polls


def _rows(
    top: Row, changes: list[tuple[int, int, str]], polls: list[tuple[float, list[int]]]
) -> Iterator[Row]:
    yield top[0], list(top[1])
    held = [""] * len(top[1])
    times_s = np.array([at_s for at_s, _ in polls])
    steps_s = np.diff(times_s, prepend=times_s[0])
    pace_s = np.median(steps_s[1:]) if len(polls) > 1 else 0.0
    for at_s, step_s, (_, poll) in zip(times_s, steps_s, polls, strict=True):
        number = changes[poll[0]][0]
        # A row's current fills the interval before it, but through a silence the old one flowed.
        if step_s > 2.5 * pace_s:
            yield number, [_text(at_s - pace_s), *held[1:]]
        for change in poll:
            _, column, value = changes[change]
            held[column] = value
        yield number, [_text(at_s), *held[1:]]


def _text(time_s: float) -> str:
    """With no decimal mark, so as to suit that of the values."""
    return f"{round(time_s * 1e6)}e-6"
