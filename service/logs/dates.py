"""Calendar dates as day numbers, in each order that they could have been written."""

import datetime as dt
import re

from service.logs.options import DateOrder

DATE = re.compile(
    r"(\d{1,4}[-/. ]+(?:\d\d?|[a-z]{3,9})[-/., ]+\d{1,4}|[a-z]{3,9}\.? \d\d?,? \d{4})"
    r"(?:[t, _]+|$)",
    re.IGNORECASE,
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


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
    except ValueError:
        return None


def _fields(date: str) -> list[str]:
    return re.split(r"[-/., ]+", date)
