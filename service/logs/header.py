"""Finding the row of headings below any title block, and the column of each quantity in it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import get_args

from service.errors import InputError
from service.logs.headings import Heading
from service.logs.options import ReadOptions
from service.logs.sheets import Row, Sheet
from service.logs.units import UNITS, Quantity, fold, spelling

MAX_TITLE_ROWS = 1000

_ROWS_BELOW = 3  # room for a row of units, a rule or a first row with gaps
_VALUE = re.compile(r"[\s'\"=(+\-\N{MINUS SIGN}]*[.,]?\d|[A-Za-z]{3,9}\.? \d\d?,? \d{4}")


class MissingColumns(InputError):
    """The file holds no table of the kind that was asked for."""


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    last_row: int  # of the headings or the units below them
    headings: list[Heading]
    candidates: dict[Quantity, list[int]]  # column indices, the best fit first


def is_value(cell: str) -> bool:
    """Whether a cell begins like a number, a time or a date."""
    return _VALUE.match(cell) is not None


def find_header(sheets: list[Sheet], needed: tuple[Quantity, ...], options: ReadOptions) -> Header:
    complete: list[Header] = []
    partial: list[Header] = []
    for sheet in sheets:
        for header in _possible_headers(sheet, options):
            if all(quantity in header.candidates for quantity in needed):
                complete.append(header)
                break
            partial.append(header)
        if complete and sheet.delimiter:
            break
    if not complete:
        raise MissingColumns(_what_is_missing(partial, needed, options))
    if len(complete) > 1:
        names = [header.sheet.name for header in complete]
        raise InputError(f"the sheets {names} all hold data; choose one with --sheet")
    for quantity, given in options.column.items():
        if quantity not in complete[0].candidates and fold(str(given)) != "none":
            raise InputError(_what_is_missing(complete, (quantity,), options))
    return complete[0]


def _possible_headers(sheet: Sheet, options: ReadOptions) -> Iterator[Header]:
    """Each row of words near the top that has values below it."""
    filled = (row for row in sheet.rows() if "".join(row[1]).strip())
    top = list(islice(filled, MAX_TITLE_ROWS))
    if top and _holds_values(top[0]):  # no headings: columns can still be given by number
        top.insert(0, (0, [""] * len(top[0][1])))
    for position, row in enumerate(top):
        below = top[position + 1 : position + 1 + _ROWS_BELOW]
        if _holds_values(row) or not any(map(_holds_values, below)):
            continue
        number, cells = row
        last_row, units = below[0] if _holds_units(below[0], cells) else (number, [])
        headings = [Heading.parse(*pair) for pair in zip_longest(cells, units, fillvalue="")]
        yield Header(sheet, last_row, headings, _candidates(headings, options))


def _holds_values(row: Row) -> bool:
    return sum(map(is_value, row[1])) >= 2


def _holds_units(row: Row, headings: list[str]) -> bool:
    """Headings such as Amps and Volts look like units too, but overhang the title above them."""
    cells = [spelling(cell) for cell in row[1]]
    titles = (title for cell, title in zip_longest(cells, headings, fillvalue="") if cell)
    if _holds_values(row) or not all(title.strip() for title in titles):
        return False
    return any(cell in units for cell in cells for units in UNITS.values())


def _candidates(headings: list[Heading], options: ReadOptions) -> dict[Quantity, list[int]]:
    found = {quantity: _named(headings, str(name)) for quantity, name in options.column.items()}
    for quantity in get_args(Quantity):
        if quantity not in found:
            taken = {columns[0] for columns in found.values() if columns}
            fits = {i: fit for i, h in enumerate(headings) if (fit := h.fit(quantity))}
            found[quantity] = sorted(fits.keys() - taken, key=lambda i: (-fits[i], i))
    return {quantity: columns for quantity, columns in found.items() if columns}


def _named(headings: list[Heading], name: str) -> list[int]:
    if name.isdecimal():
        return [int(name) - 1] if 1 <= int(name) <= len(headings) else []
    exact = [i for i, heading in enumerate(headings) if heading.text == name]
    return exact or [i for i, heading in enumerate(headings) if fold(heading.text) == fold(name)]


def _what_is_missing(seen: list[Header], needed: tuple[Quantity, ...], options: ReadOptions) -> str:
    if not seen:
        return (
            f"has no headings with rows of numbers below them in its first {MAX_TITLE_ROWS} rows; "
            f"export it as CSV or .xlsx with columns for {', '.join(needed)}"
        )
    nearest = max(seen, key=lambda header: len(header.candidates))
    missing = next(quantity for quantity in needed if quantity not in nearest.candidates)
    headings = ", ".join(repr(h.text[:40]) for h in nearest.headings[:40] if h.text)
    where = f"among {headings}" if headings else "as there are no headings"
    if missing in options.column:
        return (
            f"has no column {options.column[missing]!r} {where}; correct --column {missing}=HEADING"
        )
    remedy = f"give --column {missing}=HEADING or =NUMBER"
    if not headings.isascii() and nearest.sheet.delimiter:
        remedy += ", or --encoding if the headings look garbled"
    return f"no {missing} column was found {where}; {remedy}"
