"""A file, or a sheet of a workbook, as a series for each quantity that it holds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.arrays import Floats, Ints
from service.lab.logfiles.header import Header
from service.lab.logfiles.options import ReadOptions
from service.lab.logfiles.owners import Marks, one_pack, owner, string_of
from service.lab.logfiles.packs.balancing import read_balancing
from service.lab.logfiles.packs.clocks import timeline
from service.lab.logfiles.packs.series import Key, Series
from service.lab.logfiles.packs.unsigned import unwrapped
from service.lab.logfiles.sign import Meter
from service.lab.logfiles.states import read_states
from service.lab.logfiles.table import Table, read_table
from service.lab.logfiles.temperatures import pack_probes
from service.lab.logfiles.times import Clock, best_clock
from service.lab.logfiles.units import Quantity
from service.lab.logfiles.values import read_values
from service.lab.logfiles.voltages import CELL_V, read_volts, typical_v

_KEYS: tuple[Quantity, ...] = ("time", "current", "voltage")
_MARKED_V = 1.5  # a negative reading beyond this is no reversed cell
_FRAMED = 0.3  # of a column's readings are followed by a blank


@dataclass
class Part:
    name: str
    series: dict[Key, Series]
    clock: Clock  # with only its first and last time
    behind_s: float  # how far the clock had been put back by the end
    meter: Meter | None
    owner: Marks
    pack_v: float  # the usual voltage of the whole pack, or 0
    impossible: list[str]  # the first reading in each column that is no cell's voltage

    def cells(self) -> dict[Key, Series]:
        return {key: series for key, series in self.series.items() if key[0] == "cell"}


def read_part(
    name: str, header: Header, options: ReadOptions, notes: list[str], show: Callable[[float], None]
) -> Part:
    needed = tuple(q for q in _KEYS if q in header.candidates)
    table = read_table(header, needed, options, notes, lambda share: show(share / 2))
    table = one_pack(table).having("time")
    clock = best_clock(table)
    indices = string_of(table)
    headings = [header.headings[index] for index in indices]
    numbers = [heading.numbers for heading in headings]
    if len(set(numbers)) < len(numbers) or options.pack == "all":
        numbers = [(cell + 1,) for cell in range(len(indices))]
    texts: dict[Key, str] = {("cell", n): h.text for n, h in zip(numbers, headings, strict=True)}
    impossible: list[str] = []
    # In one piece, which is freed as one, and in single precision, which keeps every microvolt.
    block_v = np.empty((len(indices), len(table.rows)), dtype=np.float32)
    for cell, cell_v in enumerate(_cells(table, indices, impossible)):
        block_v[cell] = cell_v
        show(0.5 + 0.45 * (cell + 1) / len(indices))
    columns: dict[Key, NDArray[Any]] = dict(zip(texts, block_v, strict=True))
    time_s, rows, behind_s = timeline(table, clock.seconds, list(columns.values()))
    meter = None
    if current := table.column("current"):
        meter = Meter.of(table)
        columns["current", ()] = read_values(table, current, checked=False, sized=unwrapped)
        if (states := read_states(table)).any():
            columns["state", ()] = states
    del current
    framed = _is_framed(columns, rows) and not header.sheet.on_change
    if framed:
        notes.append("each row holds only some of the readings, so they were joined by time")
    elif meter and (lacking := np.flatnonzero(np.isnan(columns["current", ()]))).size:
        first = table.rows[lacking[0]]
        notes.append(f"left out {lacking.size} row(s) that lack a value, from row {first}")
    columns |= _temperatures(table, clock.seconds)
    for key, values in read_balancing(table):
        values = values if framed else np.nan_to_num(values)  # a blank is then "off"
        columns[key] = np.fmax(columns[key], values) if key in columns else values

    if not framed and len(once := Series(time_s, rows).once().values) < len(rows):
        notes.append(
            f"left out {len(rows) - len(once)} row(s) that repeat the time of the row before"
        )
        time_s, rows = np.unique(time_s), once
    series: dict[Key, Series] = {}
    for key, values in columns.items():
        values[: len(rows)] = values[rows]
        each = Series(time_s, values[: len(rows)], texts.get(key, ""), header.sheet.on_change)
        series[key] = each.known().once() if framed else each
    return Part(
        name,
        series,
        clock._replace(seconds=time_s[[0, -1]]),
        behind_s,
        meter,
        owner(table, headings[0] if headings else None),
        0.0 if (np.abs(block_v) >= CELL_V[0]).any(axis=1).all() else _pack_v(table, indices),
        impossible,
    )


def _cells(table: Table, indices: list[int], impossible: list[str]) -> Iterator[Floats]:
    """Volts, with NaN for the impossible. Zeros, and the minus signs that are marks, stay."""
    count, example = 0, ""
    for index in indices:
        if index not in table.joined:
            yield np.full(len(table.rows), np.nan)
            continue
        column = table.at(index, "voltage")
        cell_v = read_volts(table, column)
        odd = (np.abs(cell_v) > CELL_V[1]) | ((cell_v <= -CELL_V[0]) & (cell_v > -_MARKED_V))
        if odd.any():
            cell_v[odd] = np.nan
            impossible.append(str(column.error(int(odd.argmax()), "")).strip())
            if (np.abs(cell_v) >= CELL_V[0]).any():
                count, example = count + odd.sum(), example or impossible[-1]
        yield cell_v
    if count:
        table.notes.append(f"left out {count} impossible cell voltage(s), such as {example}")


def _is_framed(columns: dict[Key, NDArray[Any]], rows: Ints) -> bool:
    """Whether the current or most cells come in rows of their own, as from a CAN bus."""

    def is_sparse(values: NDArray[Any]) -> bool:
        filled = ~np.isnan(values[rows])
        return bool((filled[:-1] & ~filled[1:]).sum() > max(2, _FRAMED * filled.sum()))

    cells = [is_sparse(values) for (kind, _), values in columns.items() if kind == "cell"]
    return sum(cells) > 1 or (("current", ()) in columns and is_sparse(columns["current", ()]))


def _temperatures(table: Table, time_s: Floats) -> dict[Key, Floats]:
    found: dict[Key, Floats] = {}
    order = np.argsort(time_s, kind="stable")
    total_c, probes = np.zeros(len(time_s)), 0
    for heading, probe_c in pack_probes(table):
        if (blank := np.isnan(probe_c)).any():
            known = order[~blank[order]]
            probe_c[blank] = np.interp(time_s[blank], time_s[known], probe_c[known])
        total_c, probes = total_c + probe_c, probes + 1
        if heading.names_cell and heading.numbers:
            found["probe", heading.numbers] = probe_c
    if probes > max(1, len(found)):
        table.notes.append(f"the temperature is the mean of {probes} columns")
    return found | {("temperature", ()): total_c / probes} if probes else found


def _pack_v(table: Table, cells: list[int]) -> float:
    others = (column for column in table.candidates("voltage") if column.index not in cells)
    return max((typical_v(table, c) for c in others if not c.heading.names_cell), default=0.0)
