"""Columns of text as numbers, with either decimal mark and any grouping of thousands."""

import re
import unicodedata
from contextlib import suppress

import numpy as np

from drivers.arrays import Floats
from service.lab.logfiles.options import DecimalMark
from service.lab.logfiles.sheets import BLANKS
from service.lab.logfiles.table import Column, Table
from service.lab.logfiles.units import UNITS, spelling

_MARKS: dict[DecimalMark, str] = {"point": ".", "comma": ","}
_OTHER: dict[DecimalMark, DecimalMark] = {"point": "comma", "comma": "point"}
_SUFFIX = re.compile(r"(?<=\d)\s*([^\d\s.,:)'\"]+)$")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?:([.,\s'\u2019])\d{3})(?:\1\d{3})*(?!\d|[eE][+-]?\d)")
_DECORATION = re.compile(r"^(?:'|=\")|\"$")  # how spreadsheets mark a number as text


def unit_in_cells(column: Column) -> str:
    """The unit as written after the first value, as in "3.3 V"; empty if there is none."""
    suffix = _SUFFIX.search(next((c for c in column.cells if c.lower() not in BLANKS), ""))
    return suffix[1] if suffix and spelling(suffix[1]) in UNITS[column.quantity] else ""


def read_numbers(table: Table, column: Column) -> Floats:
    """The values as written, with NaN for blanks."""
    mark = _decimal_mark(table, column)
    text = "\n".join(column.cells)
    if _MARKS[_OTHER[mark]] not in text and "_" not in text:
        with suppress(ValueError):  # the fast path, for a column of nothing but plain numbers
            cells = [cell.replace(",", ".") for cell in column.cells] if "," in text else None
            values = np.array(cells or column.cells, dtype=np.float64)
            if not np.isinf(values).any():
                return values
    suffix = unit_in_cells(column)
    numbers = {}
    for cell in dict.fromkeys(column.cells):
        try:
            numbers[cell] = _number(cell, mark, suffix)
        except ValueError:
            problem = f"is not a number with a decimal {mark}"
            remedy = "mend or delete the row, or give --decimal if the mark is wrong"
            raise column.error(column.cells.index(cell), f"{problem}; {remedy}") from None
    return np.array([numbers[cell] for cell in column.cells])


def _number(cell: str, mark: DecimalMark, suffix: str) -> float:
    if cell.lower() in BLANKS:
        return np.nan
    text = _plain(cell.removesuffix(suffix))
    if (group := _THOUSANDS.match(text)) and group[1] != _MARKS[mark]:
        text = group[0].replace(group[1], "") + text[group.end() :]
    if _MARKS[_OTHER[mark]] in text or "_" in text:
        raise ValueError(cell)
    value = float(text.replace(",", "."))
    if not np.isfinite(value):
        raise ValueError(cell)
    return value


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell)
    return _DECORATION.sub("", text).strip().replace("\N{MINUS SIGN}", "-")


def _decimal_mark(table: Table, column: Column) -> DecimalMark:
    if mark := table.options.decimal or _proven_mark(column.cells):
        return mark
    marked = (i for i, cell in enumerate(column.cells) if "." in cell or "," in cell)
    if (position := next(marked, None)) is None:
        return "point"
    # Every mark in this column could as well be grouping thousands, as in 1,234.
    if not table.marks:
        others = (other for quantity in UNITS for other in table.candidates(quantity))
        marks = (_proven_mark(other.cells) or _mark_in_volts(other) for other in others)
        table.marks.append(next(filter(None, marks), None))
    if mark := table.marks[0]:
        return mark
    if "," not in column.cells[position] and table.header.sheet.delimiter != ";":
        return "point"
    raise column.error(
        position, "may have decimals or thousands; give --decimal point or --decimal comma"
    )


def _proven_mark(cells: list[str]) -> DecimalMark | None:
    """The mark of the first number that can be read in one way only."""
    for cell in dict.fromkeys(cells):
        if ("." not in cell and "," not in cell) or ":" in cell:
            continue
        group = _THOUSANDS.match(text := _plain(cell))
        decimals = text[group.end() :] if group else text
        if marks := re.findall(r"[.,]", decimals):
            if len(marks) == 1:
                return "point" if marks == ["."] else "comma"
        elif group and group[0].count(group[1]) > 1:
            return "comma" if group[1] == "." else "point"
    return None


def _mark_in_volts(column: Column) -> DecimalMark | None:
    """No cell has thousands of volts, or three millivolts: 3,300 is settled by its unit."""
    written = re.fullmatch(r"\d([.,])\d{3}", column.cells[0])
    unit = UNITS["voltage"].get(column.heading.unit("voltage"))
    if not (column.quantity == "voltage" and written and unit):
        return None
    mark: DecimalMark = "point" if written[1] == "." else "comma"
    return mark if unit.symbol == "V" else _OTHER[mark]
