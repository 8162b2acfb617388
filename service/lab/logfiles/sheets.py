"""Text files and workbooks, both as numbered rows of text."""

import csv
import datetime as dt
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any
from warnings import catch_warnings

from service.files.errors import InputError
from service.lab.logfiles.files import Source, Text
from service.lab.logfiles.limits import check_size
from service.lab.logfiles.options import ReadOptions

Row = tuple[int, list[str]]  # its number as an editor shows it, and its cells

MAX_TITLE_ROWS = 1000
BLANKS = frozenset(
    ["", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none", "unknown", "unavailable"]
)

# Commas and spaces come last because they also occur inside headings and numbers.
_DELIMITERS = "\t;|, "
_MAX_LINES_IN_ROW = 20
_TOP_CELLS = 200_000  # with the next, what is searched for headings if the rows are wide
_TOP_CHARACTERS = 2_000_000
_WORKBOOK = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_EXCEL_DAY_ZERO = dt.datetime(1899, 12, 31)
_VALUE = re.compile(
    r"[\s'\"=(+\-\N{MINUS SIGN}]*[.,]?\d"
    r"|(?:[a-z]{3,9}\.?,? )?(?:[a-z]{3,9}\.? +\d\d?,? \d\d[\d:]|\d\d? [a-z]{3,9},? \d{4})",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Sheet:
    """A sheet of a workbook, or a text file split at one of the delimiters it might use."""

    rows: Callable[[], Iterator[Row]]
    name: str | None = None
    delimiter: str | None = None
    ends_mid_line: bool = False
    length: int = 0  # in rows, where that is known beforehand
    on_change: bool = False  # no row means no change

    @cached_property
    def top(self) -> list[Row]:
        """The first rows that are not empty."""
        top: list[Row] = []
        width = length = 0
        for number, cells in self.rows():
            if text := "".join(cells).strip():
                top.append((number, cells))
                check_size(columns=len(cells) - cells.count(""))
            width, length = width + len(cells) + 1, length + len(text)
            if len(top) == MAX_TITLE_ROWS or width > _TOP_CELLS or length > _TOP_CHARACTERS:
                break
        return top


def is_value(cell: str) -> bool:
    """Whether a cell begins like a number, a time or a date."""
    return _VALUE.match(cell) is not None


def holds_values(cells: list[str]) -> bool:
    return len(list(islice(filter(is_value, cells), 2))) == 2


def open_sheets(path: Path, options: ReadOptions, notes: list[str]) -> list[Sheet]:
    source = Source(path)
    if source.start.startswith(_OLD_EXCEL):
        raise InputError("is an .xls or password-protected workbook; save it as .xlsx or CSV")
    if source.start.startswith(_WORKBOOK):
        return _workbook_sheets(source.read(), options.sheet)
    text = Text(source, options.encoding, notes)
    if not text.start:
        raise InputError("is empty; export it again")
    if text.rows + text.ends_mid_line < 2:
        raise InputError("has only one line; export it again, with its rows")
    return [
        Sheet(partial(_text_rows, text, mark), None, mark, text.ends_mid_line, text.rows)
        for mark in _DELIMITERS
        if mark in text.start
    ]


def _text_rows(text: Text, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(text.lines(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num - number > _MAX_LINES_IN_ROW:
                raise csv.Error("a quotation mark is not closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {number} is not valid CSV ({error}); mend or delete it") from error


def _workbook_sheets(data: bytes, wanted: str | None) -> list[Sheet]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            "reading a workbook needs the `lab` extra: pip install 'cellbalance[lab]', "
            "or save the sheet as CSV"
        ) from None
    with _damage_reported(), catch_warnings(action="ignore"):
        # zipfile never unpacks more than an entry declares, so these sizes can be trusted.
        check_size(sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = [Sheet(partial(_sheet_rows, sheet), name=sheet.title) for sheet in book.worksheets]
    if wanted is None:
        return sheets
    if chosen := [sheet for sheet in sheets if str(sheet.name).casefold() == wanted.casefold()]:
        return chosen
    raise InputError(f"has no sheet {wanted!r}; give --sheet one of {book.sheetnames}")


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some exporters declare too few rows
    with _damage_reported():
        for number, cells in enumerate(sheet.iter_rows(), start=1):
            check_size(rows=number)
            yield number, [_as_text(cell) for cell in cells]


def _as_text(cell: Any) -> str:
    match value := cell.value:
        case None:
            return ""
        case int() | float() if cell.number_format.endswith("0%"):
            return f"{value * 100:.12g}%"
        case dt.datetime() if value.year <= 1900:  # a time of day that ran past 24 hours
            return str(value - _EXCEL_DAY_ZERO)
        case _:
            return str(value)


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"is not a readable .xlsx workbook ({error}); save it again as .xlsx or CSV"
        ) from error
