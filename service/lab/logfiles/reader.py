"""Logs of one cell, load profiles and OCV tables, in the project's units and sign."""

import logging
from pathlib import Path

import numpy as np

from drivers.arrays import Floats, Ints
from service.files.errors import InputError
from service.lab.logfiles.gaps import describe, find_gaps
from service.lab.logfiles.header import Header, MissingColumns, check_named, find_header
from service.lab.logfiles.log import Gap, Log
from service.lab.logfiles.opening import naming, plain_sheets
from service.lab.logfiles.options import ReadOptions
from service.lab.logfiles.owners import one_pack
from service.lab.logfiles.sign import Meter, charging_signs
from service.lab.logfiles.states import read_states
from service.lab.logfiles.table import Table, read_table
from service.lab.logfiles.temperatures import for_one_probe
from service.lab.logfiles.times import read_time
from service.lab.logfiles.units import Quantity
from service.lab.logfiles.values import read_values
from service.lab.logfiles.voltages import for_one_cell, per_cell_v

_logger = logging.getLogger(__name__)
_LOG: tuple[Quantity, ...] = ("time", "current", "voltage")


def read_log(path: Path | str, options: ReadOptions | None = None) -> Log:
    with naming(path):
        table = for_one_cell(_open(path, _LOG, options)).having(*_LOG)
        time_s, rows = _timeline(table)
        voltage_v = read_values(table, table.require("voltage"))[rows]
        current_a, gaps = _current(table, time_s, rows, voltage_v)
        temperature_c = _optional(for_one_probe(table), "temperature", time_s, rows)
        soc = _reference(table, time_s, rows)
    notes = _notes(table, gaps, "the charge that flowed there is unknown")
    return Log(Path(path).name, time_s, current_a, voltage_v, temperature_c, soc, notes, gaps)


def read_load(path: Path | str, options: ReadOptions | None = None) -> tuple[Floats, Floats]:
    """Time in seconds and current in amperes, as in a Log. The reader's notes are logged."""
    with naming(path):
        table = _open(path, ("time", "current"), options).having("time", "current")
        time_s, rows = _timeline(table)
        voltage_v = per_cell_v(table, rows) if table.options.positive is None else None
        current_a, gaps = _current(table, time_s, rows, voltage_v)
    # A file with no voltage may be written by hand, where one long step is meant as it stands.
    measured = next(table.candidates("voltage"), None) is not None
    for gap in gaps:
        current_a[gap.row] = 0.0 if measured else gap.current_a
    outcome = "no current flows there" if measured else "the next row's current flows there"
    _log_notes(path, _notes(table, gaps, outcome))
    return time_s, current_a


def read_ocv_table(
    path: Path | str, options: ReadOptions | None = None
) -> tuple[Floats, Floats] | None:
    """Rising SOC (0 to 1) and its open-circuit voltage, or None if the file is no such table."""
    options = options or ReadOptions()
    needed: tuple[Quantity, ...] = ("soc", "voltage")
    notes: list[str] = []
    with naming(path):
        try:
            header = _header(path, needed, options, notes)
        except MissingColumns:
            return None
        if header.candidates.keys() & {"time", "current"}:
            return None
        table = read_table(header, needed, options, notes).having(*needed)
        soc, ocv_v = _ocv_curve(table)
    _log_notes(path, _notes(table))
    return soc, ocv_v


def _open(path: Path | str, needed: tuple[Quantity, ...], options: ReadOptions | None) -> Table:
    options = options or ReadOptions()
    notes: list[str] = []
    table = read_table(_header(path, needed, options, notes), needed, options, notes)
    return one_pack(table) if options.pack else table


def _header(
    path: Path | str, needed: tuple[Quantity, ...], options: ReadOptions, notes: list[str]
) -> Header:
    header = find_header(plain_sheets(Path(path), options, notes), needed, options)
    check_named([header], options)
    return header


def _timeline(table: Table) -> tuple[Floats, Ints]:
    """Strictly rising times, and the position of each in the table."""
    written_s = read_time(table)
    order = np.arange(len(written_s))
    if written_s[0] > written_s[-1]:
        order = order[::-1]
        table.notes.append("the rows run from newest to oldest and were reversed")
    # Of rows that share a time, the first is the one whose current fills the interval before it.
    time_s, first = np.unique(written_s[order], return_index=True)
    if len(time_s) < 2:
        raise table.require("time").error(0, "never changes; give another --column time=HEADING")
    if repeats := len(order) - len(time_s):
        table.notes.append(f"left out {repeats} row(s) that repeat the time of the row before")
    return time_s, order[first]


def _current(
    table: Table, time_s: Floats, rows: Ints, voltage_v: Floats | None
) -> tuple[Floats, tuple[Gap, ...]]:
    written_a = read_values(table, table.require("current"))[rows]
    unbroken = np.diff(np.flatnonzero(table.keep)[rows]) == 1
    gaps = find_gaps(time_s, written_a, unbroken if table.header.sheet.on_change else None)
    written_a[[gap.row for gap in gaps]] = np.nan
    states = read_states(table)[rows]
    signs = charging_signs(Meter.of(table), table.notes, time_s, written_a, voltage_v, states)
    gaps = tuple(gap._replace(current_a=float(signs[gap.row]) * gap.current_a) for gap in gaps)
    return signs * written_a + 0.0, gaps  # never -0.0


def _optional(table: Table, quantity: Quantity, time_s: Floats, rows: Ints) -> Floats | None:
    """A slowly changing quantity, which loggers often sample less often than the rest."""
    if (column := table.column(quantity)) is None:
        return None
    values = read_values(table, column)[rows]
    known = ~np.isnan(values)
    if not known.any():
        return None
    if not known.all():
        table.notes.append(f"interpolated {(~known).sum()} blank value(s) of {column}")
    return np.interp(time_s, time_s[known], values[known])


def _reference(table: Table, time_s: Floats, rows: Ints) -> Floats | None:
    """The reference has no say in an estimate, not even by making the log unreadable."""
    try:
        return _optional(table, "soc", time_s, rows)
    except InputError as error:
        if "soc" in table.options.column:
            raise
        table.notes.append(f"left out the reference SOC: {error}")
        return None


def _ocv_curve(table: Table) -> tuple[Floats, Floats]:
    column = table.require("soc")
    soc, ocv_v = read_values(table, column), read_values(table, table.require("voltage"))
    rising, first, group = np.unique(soc, return_index=True, return_inverse=True)
    if (conflicts := np.flatnonzero(ocv_v != ocv_v[first][group])).size:
        raise column.error(conflicts[0], "has two voltages; keep one curve in the file")
    if ocv_v[first[-1]] <= ocv_v[first[0]]:
        raise column.error(
            first[-1], "is the highest SOC, yet the voltage is no higher; list SOC, not depth"
        )
    return rising, ocv_v[first]


def _notes(table: Table, gaps: tuple[Gap, ...] = (), outcome: str = "") -> tuple[str, ...]:
    about_gaps = [f"{describe(gaps)}; {outcome}"] if gaps else []
    return (*dict.fromkeys(table.notes), *about_gaps)


def _log_notes(path: Path | str, notes: tuple[str, ...]) -> None:
    for note in notes:
        _logger.warning("%s: %s", path, note)
