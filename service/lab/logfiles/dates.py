"""Calendar dates as day numbers, in each order that they could have been written."""

import datetime as dt
import re

from service.lab.logfiles.options import DateOrder

DATE = re.compile(
    r"(\d{1,4}[-/. ]+(?:\d\d?|[a-z]{3,9})[-/., ]+\d{1,4}|[a-z]{3,9}\.? \d\d?,? \d{4})"
    r"(?:[t, _]+|$)",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? +", re.IGNORECASE)
_YEAR_LAST = re.compile(r"([a-z]{3,9}) +(\d\d?) (\d\d?:.*) (\d{4})", re.IGNORECASE)
_ZONE = re.compile(r"(?<=[\d ])(?![AP]M$)([A-Z]{2,5})$")
_ZONE_SPELT_OUT = re.compile(r" \([^()\d]*\)$")
# Only a change of name within a file matters, so these are the zones that keep summer time.
_SUMMER_TIME = {
    **{f"{zone}DT": f"{zone}ST" for zone in ("N", "A", "E", "C", "M", "P", "AK", "AE", "AC", "NZ")},
    **{f"{zone}EST": f"{zone}ET" for zone in "WCE"},
    "BST": "GMT",
    "IST": "GMT",
    "MESZ": "MEZ",
}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def plain_stamp(stamp: str) -> tuple[str, str, int]:
    """A stamp as date then time, the name of its standard time, and its hours ahead of that."""
    if not any(map(str.isalpha, stamp[:3] + stamp[-2:])):  # most stamps are plain already
        return stamp, "", 0
    stamp = _ZONE_SPELT_OUT.sub("", _WEEKDAY.sub("", stamp))
    if parts := _YEAR_LAST.fullmatch(stamp):  # Feb 07 21:19:32 EST 2025
        stamp = "{0} {1} {3} {2}".format(*parts.groups())
    if zone := _ZONE.search(stamp):
        name = zone[1]
        return stamp[: zone.start()].rstrip(), _SUMMER_TIME.get(name, name), name in _SUMMER_TIME
    return stamp, "", 0


def possible_orders(date: str) -> tuple[DateOrder, ...]:
    first, second, third = _fields(date)
    if len(first) == 4 and first.isdigit():
        return ("ymd",)
    if first.isalpha():
        return ("mdy",)
    if second.isalpha() or "." in date:
        return ("dmy",)
    return ("dmy", "mdy") if len(third) == 4 else ("dmy", "mdy", "ymd")


def day_number(date: str, order: DateOrder) -> int | None:
    """None if there is no such date in that order."""
    written = dict(zip(order, _fields(date), strict=True))
    try:
        month = written["m"]
        month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        year = int(written["y"]) + (2000 if len(written["y"]) <= 2 else 0)
        return dt.date(year, month_number, int(written["d"])).toordinal()
    except (ValueError, OverflowError):
        return None


def _fields(date: str) -> list[str]:
    return re.split(r"[-/., ]+", date)
