"""Columns in the project's units, checked against what a cell can do."""

import re
from collections.abc import Callable

import numpy as np

from drivers.arrays import Floats
from service.files.errors import InputError
from service.lab.logfiles.numerals import read_numbers, unit_in_cells
from service.lab.logfiles.table import Column, Table
from service.lab.logfiles.units import UNITS, Quantity, Unit, spelling

MOST_A = 5000
# Wide enough for any real test; a value outside means a wrong unit or a logger's error code.
_PLAUSIBLE: dict[Quantity, tuple[float, float, str]] = {
    "current": (-MOST_A, MOST_A, f"a current of at most {MOST_A} A"),
    "voltage": (-1, 6, "the voltage of one cell"),
    "temperature": (-80, 200, "a temperature from -80 to 200 °C"),
    "soc": (-0.5, 1.5, "a state of charge"),
}
_LARGEST = 1e100  # keeps sums and squares finite


def read_values(
    table: Table,
    column: Column,
    *,
    checked: bool = True,
    sized: Callable[[Floats], Floats] = np.asarray,
) -> Floats:
    """Seconds, amperes, volts, °C or SOC from 0 to 1, with NaN for blanks.

    `sized` gives the numbers by whose size a missing unit is judged.
    """
    numbers = read_numbers(table, column)
    if np.isnan(numbers).all():
        raise column.error(0, f"is not a number; give another --column {column.quantity}=HEADING")
    if (absurd := np.flatnonzero(np.abs(numbers) > _LARGEST)).size:
        raise column.error(absurd[0], "is too large to be a measurement; mend or delete the row")
    unit = stated_unit(table, column) or _inferred_unit(table, column, sized(numbers))
    values = unit.convert(numbers)
    if checked and column.quantity in _PLAUSIBLE:
        low, high, what = _PLAUSIBLE[column.quantity]
        if (outside := np.flatnonzero((values < low) | (values > high))).size:
            raise column.error(
                outside[0],
                f"({unit.symbol}) is not {what}; mend the row, "
                f"or give --unit {column.quantity}=UNIT or --column {column.quantity}=HEADING",
            )
    return values


def stated_unit(table: Table, column: Column) -> Unit | None:
    quantity = column.quantity
    written = (
        table.options.unit.get(quantity) or unit_in_cells(column) or column.heading.unit(quantity)
    )
    if not written:
        return None
    if unit := UNITS[quantity].get(spelling(written)):
        if unit.scale != 1 or unit.zero:
            table.notes.append(f"converted {quantity} from {unit.symbol}")
        return unit
    raise InputError(f"{column} is in {written!r}, not a unit of {quantity}; {_remedy(quantity)}")


def _inferred_unit(table: Table, column: Column, numbers: Floats) -> Unit:
    quantity = column.quantity
    symbol = _likely_symbol(column, numbers[~np.isnan(numbers)])
    if symbol is None:
        largest = int(np.nanargmax(np.abs(numbers)))
        raise column.error(largest, f"has no unit and could be in several; {_remedy(quantity)}")
    if symbol != "fraction":
        # One note does for a numbered series of probes.
        label = re.sub(r"\d+", "*", str(column)) if column.heading.numbers else str(column)
        table.notes.append(
            f"{label} has no unit and was taken to be in {symbol} "
            f"(--unit {quantity}=UNIT changes that)"
        )
    return UNITS[quantity][spelling(symbol)]


def _likely_symbol(column: Column, numbers: Floats) -> str | None:
    peak, typical = np.abs(numbers).max(), np.median(numbers)
    match column.quantity:
        case "time" if "date" in column.heading.words and 30_000 < typical < 80_000:
            return "d"  # a spreadsheet's date, shown as its count of days since 1900
        case "time":  # smaller steps suggest hours or days, larger ones milliseconds
            steps = np.abs(np.diff(np.unique(numbers)))
            return "s" if steps.size and 0.09 <= np.median(steps) <= 60 else None
        case "current":  # above this, a small cell in mA is as likely as a large one in A
            return "A" if peak <= 50 else None
        case "voltage":
            return "mV" if typical > 1000 else "V"
        case "temperature":  # 60 to 200 could be a hot chamber or a room in Fahrenheit
            return "K" if typical > 200 else "C" if typical <= 60 else None
        case _:
            return "%" if peak > 1.5 else "fraction"


def _remedy(quantity: Quantity) -> str:
    return f"give --unit {quantity}=UNIT, one of {', '.join(UNITS[quantity].symbols)}"
