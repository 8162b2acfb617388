"""Text files and workbooks, both as numbered rows of text."""

import csv
import datetime as dt
import io
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from warnings import catch_warnings

from service.errors import InputError
from service.logs.files import check_size, decode, read_bytes
from service.logs.options import ReadOptions

Row = tuple[int, list[str]]  # its number as an editor shows it, and its cells

# Commas and spaces come last because they also occur inside headings and numbers.
_DELIMITERS = "\t;|, "
_MAX_LINES_IN_ROW = 20
_EXCEL_DAY_ZERO = dt.datetime(1899, 12, 31)


@dataclass(frozen=True)
class Sheet:
    """A sheet of a workbook, or a text file split at one of the delimiters it might use."""

    rows: Callable[[], Iterator[Row]]
    name: str | None = None
    delimiter: str | None = None
    ends_mid_line: bool = False


def open_sheets(path: Path, options: ReadOptions, notes: list[str]) -> list[Sheet]:
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _workbook_sheets(data, options.sheet)
    text = decode(data, options.encoding, notes)
    if not text or text.isspace():
        raise InputError("is empty; export it again")
    return [
        Sheet(partial(_text_rows, text, mark), delimiter=mark, ends_mid_line=text[-1] != "\n")
        for mark in _DELIMITERS
        if mark in text
    ]


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num - number > _MAX_LINES_IN_ROW:
                raise csv.Error("a quotation mark is not closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {number} is not valid CSV ({error}); mend or delete it") from error


def _lines(text: str) -> Iterator[str]:
    """Like splitlines, without a second copy of a large file."""
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end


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
