"""A file's bytes, and its text in whatever encoding it was saved, a block at a time."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from service.files.errors import InputError
from service.lab.logfiles import limits

_GZIP = b"\x1f\x8b"
_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FILLERS = "\ufeff\0\x1a"  # control characters that pad some exports


class Source:
    """Bytes that can be read more than once, unpacked if they are gzipped."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._piped: bytes | None = None
        with _failure_reported():
            limits.check_size(path.stat().st_size)
            if not path.is_file():  # a pipe has no size, and gives its bytes only once
                with path.open("rb") as pipe:
                    self._piped = pipe.read(limits.MAX_BYTES + 1)
                limits.check_size(len(self._piped))
        with self.open() as file:
            self.start = file.read(4096)

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        piped = self._piped
        with (
            _failure_reported(),
            self._path.open("rb") if piped is None else io.BytesIO(piped) as file,
        ):
            packed = file.read(len(_GZIP)) == _GZIP
            file.seek(0)
            yield cast(BinaryIO, gzip.open(file)) if packed else file  # noqa: SIM115

    def read(self) -> bytes:
        with self.open() as file:
            data = file.read(limits.MAX_BYTES + 1)
        limits.check_size(len(data))
        return data


@contextmanager
def _failure_reported() -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"is a damaged gzip file ({error}); copy or pack it again") from error
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from error


class Text:
    """Lines that are within the limits. A first pass checks them, and keeps none in memory."""

    def __init__(self, source: Source, encoding: str | None, notes: list[str]) -> None:
        self._source = source
        wide = _wide_encoding(source.start)
        if encoding and codecs.lookup(encoding).name in ("utf-16", "utf-32"):
            encoding = wide or f"{codecs.lookup(encoding).name}-le"  # there may be no mark
        encoding = encoding or wide
        try:
            self._scan(encoding or "utf-8", "replace" if encoding else "strict")
        except UnicodeError:
            # Digits are the same in every code page, so a wrong one can only garble a heading.
            self._scan("cp1252", "replace")
            notes.append("the text is not UTF-8 and was read as cp1252 (--encoding changes that)")

    def lines(self) -> Iterator[str]:
        left, unfinished = self._length, ""  # a logger may have added to the file since
        for block in self._blocks(self._encoding, "replace"):
            *lines, unfinished = (unfinished + block[:left]).split("\n")
            yield from (f"{line}\n" for line in lines)
            if (left := left - len(block)) <= 0:
                break
        if unfinished:
            yield unfinished

    def _scan(self, encoding: str, errors: str) -> None:
        self._encoding = encoding
        self._length = self.rows = unfinished = 0
        self.start = ""  # the first block that is not blank
        for block in self._blocks(encoding, errors):
            # A block is no longer than a line may be, so only its first line can be too long.
            limits.check_line(self.rows + 1, unfinished + len(block.partition("\n")[0]))
            last_break = block.rfind("\n")
            unfinished = len(block) - last_break - 1 + (unfinished if last_break < 0 else 0)
            self._length += len(block)
            self.rows += block.count("\n")
            limits.check_size(rows=self.rows)
            if not self.start and block.strip():
                self.start = block
        self.ends_mid_line = unfinished > 0

    def _blocks(self, encoding: str, errors: str) -> Iterator[str]:
        with self._source.open() as file, io.TextIOWrapper(file, encoding, errors) as text:
            while block := text.read(limits.MAX_LINE):
                limits.check_size(file.tell())
                for filler in _FILLERS:
                    block = block.replace(filler, "")
                yield block


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
