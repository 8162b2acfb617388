"""What is kept of each cell, and how stretches of time add up to days on any clock.

Days are numbered in the order that they were lived. The date is only a label, so a clock that is
unset or jumps can mislabel a day, but can never overwrite or reorder one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

import numpy as np

from drivers.arrays import Floats
from service.records.age import Moment

# A computer with no clock starts in 1970, or on the day that its system was built.
EARLIEST, LATEST = datetime(2025, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
DAY_H = 24.0

Merge = Callable[[Floats, Floats, float], Floats]  # the earlier, the later, and the later's share


def _last(earlier: Floats, later: Floats, share: float) -> Floats:
    return later


def _mean(earlier: Floats, later: Floats, share: float) -> Floats:
    return earlier + share * (later - earlier)


def _sum(earlier: Floats, later: Floats, share: float) -> Floats:
    return earlier + later


QUANTITIES: dict[str, Merge] = {
    "capacity_ah": _last,
    "capacity_sigma_ah": _last,
    "resistance_mohm": _mean,
    "leak_pct_per_day": _last,
    "leak_sigma_pct_per_day": _last,
    "offset_pct": _mean,
    "given_ah": _sum,
}


@dataclass(frozen=True)
class Day:
    """A day, or a part of one."""

    date: date | None  # in UTC; None if the clock was not set
    synchronised: bool  # the date came from a time server
    hours: float  # for which the cells were watched
    values: dict[str, Floats]  # by quantity and cell; NaN if unknown
    number: int = 1

    @property
    def cells(self) -> int:
        return len(self.values["capacity_ah"])

    def joined(self, later: "Day") -> "Day":
        share, values = later.hours / (self.hours + later.hours), {}
        for name, merge in QUANTITIES.items():
            was, now = self.values[name], later.values[name]
            merged = merge(was, now, share)
            values[name] = np.where(np.isnan(was), now, np.where(np.isnan(now), was, merged))
        return replace(later, hours=self.hours + later.hours, values=values, number=self.number)


def date_of(moment: Moment) -> date | None:
    if not EARLIEST.timestamp() <= moment.unix_s < LATEST.timestamp():
        return None
    return datetime.fromtimestamp(moment.unix_s, UTC).date()


def after(last: Day | None, part: Day) -> Day:
    """The newest day once `part` has been lived: `last` with it, or the next."""
    if last is None:
        return part
    # A day with no date takes the first that it hears. A stuck clock must still end its day.
    same_date = last.date in (None, part.date)
    full = last.hours >= (DAY_H + 1 if last.date else DAY_H)
    if same_date and not full and last.cells == part.cells:
        return last.joined(part)
    passed = 1
    if last.date and part.date and last.synchronised and part.synchronised:
        passed = max((part.date - last.date).days, 1)
    return replace(part, number=last.number + passed)
