"""Elapsed seconds from numbers, h:m:s or dates."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from drivers.arrays import Floats
from service.files.errors import InputError
from service.lab.logfiles.dates import DATE, day_number, plain_stamp, possible_orders
from service.lab.logfiles.limits import MAX_YEARS
from service.lab.logfiles.table import Column, Table
from service.lab.logfiles.units import UNITS, spelling
from service.lab.logfiles.values import read_values

_DAY_S = 86400
_CLOCK = re.compile(
    r"(?:(?P<days>\d+)(?: ?d(?:ays?)?,? *|[-. :](?=\d+:\d+:)))??"
    r"(?P<first>\d+):(?P<second>[0-5]?\d(?:[.,]\d+)?)(?::(?P<third>[0-6]?\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"\s*(?:z|utc|gmt)?(?:(?P<zone_h>[+-]\d\d):?(?P<zone_min>\d\d)?)?",
    re.IGNORECASE,
)


def read_time(table: Table) -> Floats:
    """Seconds since the earliest row. They never fall, unless the whole file is newest first."""
    best = table.require("time")
    seconds = read_seconds(table, best)
    if _is_ordered(seconds):
        return _elapsed(seconds)
    # A plain "Time" often restarts at each step, with the running time in another column.
    for other in islice(table.candidates("time"), 1, None):
        try:
            running = read_seconds(table, other)
        except InputError:
            continue
        if _is_ordered(running) and np.ptp(running) >= np.ptp(seconds):
            table.notes.append(f"took the time from {other}, because {best} runs backwards")
            return _elapsed(running)
    position = int(np.argmax(np.diff(seconds) < 0)) + 1
    raise best.error(
        position,
        f"is earlier than {best.cells[position - 1]!r} above it; split the file there, "
        "or name a column of total time with --column time=HEADING",
    )


def _is_ordered(seconds: Floats) -> bool:
    steps = np.diff(seconds)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _elapsed(seconds: Floats) -> Floats:
    """To the microsecond, so that every notation gives the same numbers."""
    return np.round(seconds - float(seconds.min()), 6)


def read_seconds(table: Table, column: Column) -> Floats:
    """Seconds since any one moment, in the order of the rows."""
    seconds = _seconds(table, column)
    far = ~(np.abs(seconds - np.nan_to_num(seconds[0])) <= MAX_YEARS * 365.25 * _DAY_S)
    if far.any():
        problem = f"is past the limit of {MAX_YEARS} years from the first row"
        raise column.error(int(far.argmax()), f"{problem}; mend the row, or give --unit time=UNIT")
    return seconds


def _seconds(table: Table, column: Column) -> Floats:
    first, _, _ = plain_stamp(column.cells[0])
    if ":" not in first and not (DATE.fullmatch(first) and not re.search(r"\d{3}\D+\d{3}", first)):
        return read_values(table, column)
    if not DATE.match(first):
        column = _with_dates(table, column)
    if DATE.match(plain_stamp(column.cells[0])[0]):
        return _stamps(table, column)
    return _past_midnight(table, column, _clocks(column, column.cells, _short_form(table, column)))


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
    seconds = np.empty(len(cells))
    for position, cell in enumerate(cells):
        if not (clock := _CLOCK.fullmatch(cell)):
            raise column.error(position, "is not a time like the others; mend or delete the row")
        days, first, second, third, half, zone_h, zone_min = clock.groups()
        if third is None and not half:
            if second.isdigit() and short_is_hours is None:
                problem = "may be h:min or min:s; give --unit time=h or --unit time=min"
                raise column.error(position, problem)
            if not (second.isdigit() and short_is_hours):
                first, second, third = "0", first, second
        hours = float(first) % 12 + 12 * (half in "pP") if half else float(first)
        minutes = float(second.replace(",", "."))
        if zone_h:
            hours -= float(zone_h)
            minutes -= float(zone_h[0] + (zone_min or "0"))
        whole_s = float(days or 0) * _DAY_S + hours * 3600 + minutes * 60
        seconds[position] = whole_s + float((third or "0").replace(",", "."))
    return seconds


def _past_midnight(table: Table, column: Column, seconds: Floats) -> Floats:
    """A time of day that falls by nearly a day has passed midnight."""
    wraps = np.diff(seconds, prepend=seconds[0]) < 3600 - _DAY_S
    if not wraps.any() or seconds.max() >= _DAY_S:
        return seconds
    table.notes.append(f"{column} passes midnight at row {column.rows[int(np.argmax(wraps))]}")
    return seconds + _DAY_S * np.cumsum(wraps, dtype=np.float64)


def _stamps(table: Table, column: Column) -> Floats:
    dates, clocks = [], []
    stamps, zones, summer_h = zip(*map(plain_stamp, column.cells), strict=True)
    for position, stamp in enumerate(stamps):
        if not (date := DATE.match(stamp)):
            raise column.error(position, "is not a date like the others; mend or delete the row")
        if zones[position] != zones[0]:
            raise column.error(position, "is in another time zone; export the times in UTC")
        dates.append(date[1])
        clocks.append(stamp[date.end() :] or "0:00")  # spreadsheets leave out the time at midnight
    clocks_s = _clocks(column, clocks, short_is_hours=True) - 3600 * np.array(summer_h, dtype=float)
    return np.asarray(_days(table, column, dates) * _DAY_S + clocks_s)


def _days(table: Table, column: Column, dates: list[str]) -> Floats:
    """Days since the first row. The order of the fields matters only where it changes them."""
    given = table.options.date_order
    readings: list[Floats] = []
    first_invalid = 0
    for order in (given,) if given else possible_orders(dates[0]):
        numbers = {date: day_number(date, order) for date in set(dates)}
        days = np.array([numbers[date] for date in dates], dtype=np.float64)
        if np.isnan(days).any():
            first_invalid = max(first_invalid, int(np.argmax(np.isnan(days))))
        else:
            readings.append(days - days[0])
    remedy = "give --date-order dmy, mdy or ymd"
    if not readings:
        raise column.error(first_invalid, f"is not a valid date; mend the row, or {remedy}")
    if (differing := np.flatnonzero(np.ptp(readings, axis=0))).size:
        raise column.error(differing[0], f"can be read as more than one date; {remedy}")
    return readings[0]
