"""The stored days as a trend to plot, and as CSV."""

import math
from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np
from pydantic import BaseModel

from drivers.arrays import Floats
from service.records.history.days import QUANTITIES, Day
from service.records.history.store import Store

MOST_POINTS = 366
BATCH_ROWS = 1000  # so that an export takes turns with control, and needs little memory
CSV_HEADER = ",".join(["day", "date", "hours", "cell", *QUANTITIES]) + "\n"
SIGMAS = {"capacity_ah": "capacity_sigma_ah", "leak_pct_per_day": "leak_sigma_pct_per_day"}

Series = list[float | None]


class Trend(BaseModel):
    """One cell against the pack. Each list has an item for each day, oldest first."""

    quantity: str
    cell: int
    days: list[int]
    dates: list[date | None]
    values: Series
    sigmas: Series | None
    lowest: Series
    median: Series
    highest: Series


def trend(store: Store, cells: int, quantity: str, cell: int | None, span: int | None) -> Trend:
    """With no `cell`, of the one that was last furthest from the median."""
    days = [day for day in store.spread(span, MOST_POINTS) if day.cells == cells]

    def table(name: str) -> Floats:
        return np.array([day.values[name] for day in days]).reshape(len(days), cells)

    values = table(quantity)
    seen = np.isfinite(values).any(axis=1)
    ranks = np.full((3, len(days)), np.nan)
    if seen.any():
        ranks[:, seen] = [f(values[seen], axis=1) for f in (np.nanmin, np.nanmedian, np.nanmax)]
        cell = cell or int(np.nanargmax(np.abs(values - ranks[1, :, None])[seen][-1])) + 1
    index = (cell or 1) - 1
    lowest, median, highest = map(_series, ranks)
    return Trend(
        quantity=quantity,
        cell=index + 1,
        days=[day.number for day in days],
        dates=[day.date for day in days],
        values=_series(values[:, index]),
        sigmas=_series(table(SIGMAS[quantity])[:, index]) if quantity in SIGMAS else None,
        lowest=lowest,
        median=median,
        highest=highest,
    )


def csv_after(store: Store, number: int) -> tuple[int, str]:
    """Some of the days after that one, and the last of them. The text is empty at the end."""
    days = store.following(number, 1)
    if days and (more := BATCH_ROWS // max(days[0].cells, 1) - 1) > 0:
        days += store.following(days[0].number, more)
    return (days[-1].number if days else number), "".join(_lines(days))


def csv_of(store: Store) -> Iterator[str]:
    number, text = 0, CSV_HEADER
    while text:
        yield text
        number, text = csv_after(store, number)


def _lines(days: Iterable[Day]) -> Iterator[str]:
    for day in days:
        form = f"{day.number},{day.date or ''},{day.hours:.2f},%d{',%.6g' * len(QUANTITIES)}\n"
        columns = (day.values[name].tolist() for name in QUANTITIES)
        for row in zip(range(1, day.cells + 1), *columns, strict=True):
            yield (form % row).replace("nan", "")


def _series(values: Floats) -> Series:
    return [float(f"{value:.6g}") if math.isfinite(value) else None for value in values.tolist()]
