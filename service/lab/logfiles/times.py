"""Elapsed seconds from numbers, h:m:s or dates."""

import re
import sys
from dataclasses import replace
from itertools import islice
from typing import NamedTuple, get_args

import numpy as np

from drivers.arrays import Floats
from service.files.errors import InputError
from service.lab.logfiles.dates import DATE, day_number, plain_stamp, possible_orders
from service.lab.logfiles.limits import MAX_YEARS
from service.lab.logfiles.options import DateOrder
from service.lab.logfiles.table import Column, Table
from service.lab.logfiles.units import UNITS, spelling
from service.lab.logfiles.values import read_values

_DAY_S = 86400
_UNIX_DAY_ZERO = 719_163  # as an ordinal
# A count of seconds in one of these ranges is a date: Unix time, or a spreadsheet's days.
_EPOCHS = {(1e9, 2.5e9): 0.0, (30_000 * _DAY_S, 80_000 * _DAY_S): -25_569.0 * _DAY_S}
_CLOCK = re.compile(
    r"(?:(?P<days>\d+)(?: ?d(?:ays?)?,? *|[-. :](?=\d+:\d+:)))??"
    r"(?P<first>\d+):(?P<second>[0-5]?\d(?:[.,]\d+)?)(?::(?P<third>[0-6]?\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?(?:(?P<zone_h>[+-]\d\d):?(?P<zone_min>\d\d)?)?",
    re.IGNORECASE,
)


class Clock(NamedTuple):
    """The times of a table's rows, in their order."""

    seconds: Floats
    origins: dict[DateOrder, float]  # the Unix time of 0 s, by each order that the dates allow
    ahead_s: float = 0.0  # how far the first row's clock is ahead of that

    @property
    def origin_s(self) -> float | None:
        origins = set(self.origins.values())
        return origins.pop() if len(origins) == 1 else None


def read_time(table: Table) -> Floats:
    """Seconds since the earliest row. They never fall, unless the whole file is newest first."""
    seconds = best_clock(table).seconds
    if not _is_ordered(seconds):
        raise runs_backwards(table, int(np.argmax(np.diff(seconds) < 0)) + 1)
    return elapsed(seconds)


def best_clock(table: Table) -> Clock:
    best = table.require("time")
    clock = read_clock(table, best)
    if _is_ordered(clock.seconds):
        return clock
    # A plain "Time" often restarts at each step, with the running time in another column.
    for other in islice(table.candidates("time"), 1, None):
        try:
            running = read_clock(table, other)
        except InputError:
            continue
        if _is_ordered(running.seconds) and np.ptp(running.seconds) >= np.ptp(clock.seconds):
            table.notes.append(f"took the time from {other}, because {best} runs backwards")
            return running
    return clock


def runs_backwards(table: Table, position: int) -> InputError:
    column = table.require("time")
    return column.error(
        position,
        f"is earlier than {column.cells[position - 1]!r} above it; split the file there, "
        "or name a column of total time with --column time=HEADING",
    )


def _is_ordered(seconds: Floats) -> bool:
    steps = np.diff(seconds)
    return bool((steps >= 0).all() or (steps <= 0).all())


def elapsed(seconds: Floats) -> Floats:
    """To the microsecond, so that every notation gives the same numbers."""
    return np.round(seconds - float(seconds.min()), 6)


def read_clock(table: Table, column: Column) -> Clock:
    clock = _clock(table, column)
    seconds = clock.seconds
    far = ~(np.abs(seconds - np.nan_to_num(seconds[0])) <= MAX_YEARS * 365.25 * _DAY_S)
    if far.any():
        problem = f"is past the limit of {MAX_YEARS} years from the first row"
        raise column.error(int(far.argmax()), f"{problem}; mend the row, or give --unit time=UNIT")
    return clock


def _clock(table: Table, column: Column) -> Clock:
    first, _, _ = plain_stamp(column.cells[0])
    if ":" not in first and not (DATE.fullmatch(first) and not re.search(r"\d{3}\D+\d{3}", first)):
        seconds = read_values(table, column)
        usual_s = np.median(seconds)
        epochs = (origin for (low, high), origin in _EPOCHS.items() if low < usual_s < high)
        return Clock(seconds, {order: s for s in epochs for order in get_args(DateOrder)})
    if not DATE.match(first):
        column = _with_dates(table, column)
    if DATE.match(plain_stamp(column.cells[0])[0]):
        return _stamps(table, column)
    seconds = _clocks(column, column.cells, _short_form(table, column))
    return Clock(_past_midnight(table, column, seconds), {})


def _with_dates(table: Table, column: Column) -> Column:
    """Times of day, joined to their dates if those have a column of their own."""
    for dates in table.candidates("date"):
        first, _, _ = plain_stamp(dates.cells[0].removesuffix(" 00:00:00"))
        if DATE.fullmatch(first) and _only_days(dates):
            days = (cell.removesuffix(" 00:00:00") for cell in dates.cells)
            joined = [f"{day} {clock}" for day, clock in zip(days, column.cells, strict=True)]
            return replace(column, unpack=joined.copy)
    return column


def _only_days(dates: Column) -> bool:
    return all(":" not in cell or cell.endswith(" 00:00:00") for cell in dates.cells)


def _short_form(table: Table, column: Column) -> bool | None:
    """Whether 12:30 is hours and minutes. None if nothing says."""
    written = spelling(table.options.unit.get("time", "")) or column.heading.unit("time")
    if ":" in written:
        return written.startswith("h")
    if "time" in table.options.unit:
        return UNITS["time"][written].symbol == "h"
    return None


def _clocks(column: Column, cells: list[str], short_is_hours: bool | None) -> Floats:
    seconds = dict.fromkeys(cells, 0.0)
    for cell in seconds:
        if not (clock := _CLOCK.fullmatch(cell)):
            problem = "is not a time like the others; mend or delete the row"
            raise column.error(cells.index(cell), problem)
        days, first, second, third, half, _, _ = clock.groups()
        if third is None and not half:
            if second.isdigit() and short_is_hours is None:
                problem = "may be h:min or min:s; give --unit time=h or --unit time=min"
                raise column.error(cells.index(cell), problem)
            if not (second.isdigit() and short_is_hours):
                first, second, third = "0", first, second
        hours = float(first) % 12 + 12 * (half in "pP") if half else float(first)
        minutes = float(second.replace(",", "."))
        whole_s = float(days or 0) * _DAY_S + hours * 3600 + minutes * 60 - _zone_s(clock)
        seconds[cell] = whole_s + float((third or "0").replace(",", "."))
    return np.fromiter(map(seconds.__getitem__, cells), np.float64, len(cells))


def _zone_s(clock: re.Match[str] | None) -> float:
    if not clock or not (hours := clock["zone_h"]):
        return 0.0
    return 3600 * float(hours) + 60 * float(hours[0] + (clock["zone_min"] or "0"))


def _past_midnight(table: Table, column: Column, seconds: Floats) -> Floats:
    """A time of day that falls by nearly a day has passed midnight."""
    wraps = np.diff(seconds, prepend=seconds[0]) < 3600 - _DAY_S
    if not wraps.any() or seconds.max() >= _DAY_S:
        return seconds
    table.notes.append(f"{column} passes midnight at row {column.rows[int(np.argmax(wraps))]}")
    return seconds + _DAY_S * np.cumsum(wraps, dtype=np.float64)


def _stamps(table: Table, column: Column) -> Clock:
    dates, clocks, summer_h = [], [], []
    _, first_zone, _ = plain_stamp(column.cells[0])
    for position, (stamp, zone, ahead_h) in enumerate(map(plain_stamp, column.cells)):
        if not (date := DATE.match(stamp)):
            raise column.error(position, "is not a date like the others; mend or delete the row")
        if zone != first_zone:
            raise column.error(position, "is in another time zone; export the times in UTC")
        # Interned, as a long log repeats each of them hundreds of times.
        dates.append(sys.intern(date[1]))
        clocks.append(sys.intern(stamp[date.end() :] or "0:00"))  # spreadsheets omit midnight
        summer_h.append(ahead_h)
    clocks_s = _clocks(column, clocks, short_is_hours=True) - 3600 * np.array(summer_h, dtype=float)
    days, origins = _days(table, column, dates)
    ahead_s = _zone_s(_CLOCK.fullmatch(clocks[0])) + 3600 * summer_h[0]
    return Clock(days * _DAY_S + clocks_s, origins, ahead_s)


def _days(table: Table, column: Column, dates: list[str]) -> tuple[Floats, dict[DateOrder, float]]:
    """Days since the first row. The order of the fields matters only where it changes them."""
    given = table.options.date_order
    orders = (given,) if given else possible_orders(dates[0])
    readings: list[Floats] = []
    origins: dict[DateOrder, float] = {}
    first_invalid = 0
    for order in orders:
        numbers = {date: day_number(date, order) for date in set(dates)}
        days = np.array([numbers[date] for date in dates], dtype=np.float64)
        if np.isnan(days).any():
            first_invalid = max(first_invalid, int(np.argmax(np.isnan(days))))
        else:
            readings.append(days - days[0])
            origins[order] = float(days[0] - _UNIX_DAY_ZERO) * _DAY_S
    remedy = "give --date-order dmy, mdy or ymd"
    if not readings:
        raise column.error(first_invalid, f"is not a valid date; mend the row, or {remedy}")
    if (differing := np.flatnonzero(np.ptp(readings, axis=0))).size:
        raise column.error(differing[0], f"can be read as more than one date; {remedy}")
    if len(orders) == 1:  # such dates say nothing of the order in another file
        origins = dict.fromkeys(get_args(DateOrder), origins[orders[0]])
    return readings[0], origins
