"""Logs, load profiles and OCV tables, in the project's units and sign."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from drivers.arrays import Floats, Ints
from service.errors import InputError
from service.logs.header import MissingColumns, find_header
from service.logs.log import Log
from service.logs.options import ReadOptions
from service.logs.sheets import open_sheets
from service.logs.sign import charging_current, read_states
from service.logs.table import Table, read_table
from service.logs.times import read_time
from service.logs.units import Quantity
from service.logs.values import read_values

_logger = logging.getLogger(__name__)


def read_log(path: Path | str, options: ReadOptions | None = None) -> Log:
    with _naming(path):
        table = _open(path, ("time", "current", "voltage"), options)
        time_s, rows = _timeline(table)
        voltage_v = read_values(table, table.require("voltage"))[rows]
        current_a = _current(table, time_s, rows, voltage_v)
        temperature_c = _optional(table, "temperature", time_s, rows)
        reference_soc = _reference(table, time_s, rows)
    notes = tuple(table.notes)
    return Log(Path(path).name, time_s, current_a, voltage_v, temperature_c, reference_soc, notes)


def read_load(path: Path | str, options: ReadOptions | None = None) -> tuple[Floats, Floats]:
    """Time in seconds and current in amperes, as in a Log. The reader's notes are logged."""
    with _naming(path):
        table = _open(path, ("time", "current"), options)
        time_s, rows = _timeline(table)
        # Any voltage, be it a cell's or the whole pack's, shows which way the current flows.
        voltages = table.candidates("voltage") if table.options.positive is None else []
        voltage_v = read_values(table, voltages[0], one_cell=False)[rows] if voltages else None
        current_a = _current(table, time_s, rows, voltage_v)
    _log_notes(path, table)
    return time_s, current_a


def read_ocv_table(
    path: Path | str, options: ReadOptions | None = None
) -> tuple[Floats, Floats] | None:
    """Rising SOC (0 to 1) and its open-circuit voltage, or None if the file is no such table."""
    options = options or ReadOptions()
    needed: tuple[Quantity, ...] = ("soc", "voltage")
    notes: list[str] = []
    with _naming(path):
        try:
            header = find_header(open_sheets(Path(path), options, notes), needed, options)
        except MissingColumns:
            return None
        if header.candidates.keys() & {"time", "current"}:
            return None
        table = read_table(header, needed, options, notes)
        soc, ocv_v = _ocv_curve(table)
    _log_notes(path, table)
    return soc, ocv_v


@contextmanager
def _naming(path: Path | str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _open(path: Path | str, needed: tuple[Quantity, ...], options: ReadOptions | None) -> Table:
    options = options or ReadOptions()
    notes: list[str] = []
    header = find_header(open_sheets(Path(path), options, notes), needed, options)
    return read_table(header, needed, options, notes)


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


def _current(table: Table, time_s: Floats, rows: Ints, voltage_v: Floats | None) -> Floats:
    written_a = read_values(table, table.require("current"))[rows]
    return charging_current(table, time_s, written_a, voltage_v, read_states(table)[rows])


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


def _log_notes(path: Path | str, table: Table) -> None:
    for note in table.notes:
        _logger.warning("%s: %s", path, note)
