"""A file's bytes within the size limit, and its text in whatever encoding it was saved."""

import codecs
import gzip
import io
import zlib
from pathlib import Path

from service.errors import InputError

MAX_BYTES = 250_000_000
MAX_ROWS = 5_000_000

_GZIP = b"\x1f\x8b"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_size(size_bytes: int = 0, rows: int = 0) -> None:
    if size_bytes > MAX_BYTES or rows > MAX_ROWS:
        raise InputError(
            f"is past the limit of {MAX_BYTES // 10**6} MB unpacked and {MAX_ROWS:,} rows; "
            "split it, or export fewer rows or columns"
        )


def read_bytes(path: Path) -> bytes:
    """The file's content, unpacked if it is gzipped."""
    try:
        check_size(path.stat().st_size)
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)  # a pipe has no size to check beforehand
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from error
    if data.startswith(_GZIP):
        data = _gunzip(data)
    check_size(len(data))
    if data.startswith(_OLD_EXCEL):
        raise InputError("is an .xls or password-protected workbook; save it as .xlsx or CSV")
    return data


def _gunzip(data: bytes) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as file:
            return file.read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"is a damaged gzip file ({error}); copy or pack it again") from error


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text, with plain newlines and without the control characters that pad some exports."""
    encoding = encoding or _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8", errors="replace" if encoding else "strict")
    except UnicodeError:
        # Digits are the same in every code page, so a wrong one can only garble a heading.
        text = data.decode("cp1252", errors="replace")
        notes.append("the text is not UTF-8 and was read as cp1252 (--encoding changes that)")
    for filler in ("\ufeff", "\0", "\x1a"):
        text = text.replace(filler, "")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    check_size(rows=text.count("\n"))
    return text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit.
    start = data[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
