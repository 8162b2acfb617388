"""Finding the row of headings below any title block, and the column of each quantity in it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import zip_longest
from typing import get_args

from service.files.errors import InputError
from service.lab.logfiles.headings import Heading
from service.lab.logfiles.layouts import Layout, layout_of
from service.lab.logfiles.options import ReadOptions
from service.lab.logfiles.sheets import BLANKS, MAX_TITLE_ROWS, Sheet, holds_values, is_value
from service.lab.logfiles.units import UNITS, Quantity, fold, spelling

_ROWS_BELOW = 3  # room for a row of units, a rule or a first row with gaps
_MAX_HEADINGS = 15_000  # that are weighed before the search gives up


class MissingColumns(InputError):
    """The file holds no table of the kind that was asked for."""


@dataclass(frozen=True)
class Header:
    sheet: Sheet
    last_row: int  # of the headings or the units below them
    headings: list[Heading]
    candidates: dict[Quantity, list[int]]  # column indices, the best fit first
    layout: Layout | None = None


def find_header(
    sheets: Iterable[Sheet], needed: tuple[Quantity, ...], options: ReadOptions
) -> Header:
    complete: list[Header] = []
    partial: list[Header] = []
    weighed = 0
    for sheet in sheets:
        for header in _possible_headers(sheet, options):
            if all(quantity in header.candidates for quantity in needed):
                complete.append(header)
                break
            partial.append(header)
            if (weighed := weighed + len(header.headings)) > _MAX_HEADINGS:
                break
        if sheet.delimiter and (complete or weighed > _MAX_HEADINGS):
            break
    if not complete:
        raise MissingColumns(what_is_missing(partial, needed, options))
    if len(complete) > 1:
        names = [header.sheet.name for header in complete]
        raise InputError(f"the sheets {names} all hold data; choose one with --sheet")
    return complete[0]


def check_named(headers: list[Header], options: ReadOptions) -> None:
    """Each column that the user named must be under one of these headers."""
    for quantity, given in options.column.items():
        if fold(str(given)) != "none" and not any(quantity in h.candidates for h in headers):
            raise InputError(what_is_missing(headers, (quantity,), options))


def _possible_headers(sheet: Sheet, options: ReadOptions) -> Iterator[Header]:
    """Each row of words near the top that has values below it."""
    top = list(sheet.top)
    if top and holds_values(top[0][1]):  # no headings: columns can still be given by number
        top.insert(0, (0, [""] * len(top[0][1])))
    for position, (number, cells) in enumerate(top):
        below = top[position + 1 : position + 1 + _ROWS_BELOW]
        if not any(holds_values(row) for _, row in below):
            continue
        last_row, units = below[0] if _holds_units(below[0][1], cells) else (number, [])
        if holds_values(cells) and not _heads_values(cells, below[bool(units)][1]):
            continue
        above = top[position - 1][1] if position else []
        if len(above) != len(cells) or holds_values(above):
            above = []
        headings = [Heading.parse(*each) for each in zip_longest(cells, units, above, fillvalue="")]
        if layout := layout_of(cells):
            headings = [layout.explain(heading) for heading in headings]
        candidates = _candidates(headings, options)
        if "time" not in candidates and "time" not in options.column and above:
            # Above a row of names, a row of devices may head the time column too.
            headings[0] = Heading.parse(above[0]) if _is_time(above[0]) else headings[0]
            candidates = _candidates(headings, options)
        yield Header(sheet, last_row, headings, candidates, layout)


def _is_time(text: str) -> bool:
    return Heading.parse(text).fit("time") is not None


def _heads_values(cells: list[str], below: list[str]) -> bool:
    """Headings may begin with digits. Unlike a row of data, they have words above values."""
    pairs = zip(cells, below, strict=False)
    words = [cell for cell, value in pairs if is_value(value) and not is_value(cell)]
    return sum(cell.strip().lower() not in BLANKS for cell in words) >= 2


def _holds_units(cells: list[str], headings: list[str]) -> bool:
    """Headings such as Amps and Volts look like units too, but overhang the title above them."""
    if holds_values(cells):
        return False
    spelt = [spelling(cell[:40]) for cell in cells]
    titles = (title for cell, title in zip_longest(spelt, headings, fillvalue="") if cell)
    if not all(title.strip() for title in titles):
        return False
    return any(cell in units for cell in spelt for units in UNITS.values())


def _candidates(headings: list[Heading], options: ReadOptions) -> dict[Quantity, list[int]]:
    found = {quantity: _named(headings, str(name)) for quantity, name in options.column.items()}
    worded = [(index, heading) for index, heading in enumerate(headings) if heading.words]
    for quantity in get_args(Quantity):
        if quantity not in found:
            taken = {columns[0] for columns in found.values() if columns}
            ranks = {i: rank for i, h in worded if i not in taken and (rank := h.rank(quantity))[0]}
            found[quantity] = sorted(ranks, key=ranks.__getitem__, reverse=True)
    return {quantity: columns for quantity, columns in found.items() if columns}


def _named(headings: list[Heading], name: str) -> list[int]:
    if name.isdecimal() and len(name) < 10:
        return [int(name) - 1] if 1 <= int(name) <= len(headings) else []
    texts, folded = [heading.text for heading in headings], fold(name)
    pattern = folded.replace("[", "[[]").replace("?", "[?]")  # only * is special
    return (
        [i for i, text in enumerate(texts) if text == name]
        or [i for i, text in enumerate(texts) if fold(text) == folded]
        or [i for i, text in enumerate(texts) if fnmatchcase(fold(text), pattern)]
    )


def what_is_missing(seen: list[Header], needed: tuple[Quantity, ...], options: ReadOptions) -> str:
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
