"""The file of rows, from which a campaign resumes."""

import contextlib
import fcntl
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from pydantic import ValidationError

from service.files.errors import InputError
from sim.campaign.rows import Row

LONGEST_LINE = 1_000_000
ROW_BEGINS = b'{"version":2,"campaign":"'


class Journal:
    def __init__(self, path: Path | None = None, file: BinaryIO | None = None) -> None:
        self.rows: dict[int, Row] = {}
        self._path, self._file = path, file

    def add(self, row: Row) -> None:
        self.rows[row.run] = row
        if self._file:
            with _naming(self._path):
                self._file.write(row.model_dump_json().encode() + b"\n")
                self._file.flush()


@contextlib.contextmanager
def open_journal(path: Path | None, campaign: str) -> Iterator[Journal]:
    """A file that holds anything but this campaign's rows is left as it is."""
    if path is None:
        yield Journal()
        return
    with contextlib.ExitStack() as stack:
        with _naming(path):
            if path.exists() and not path.is_file():
                raise InputError(f"--out {path}: not a file; give a name like runs.jsonl")
            file = stack.enter_context(path.open("a+b"))
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"--out {path}: another campaign is writing to it") from None
            journal = Journal(path, file)
            journal.rows = {row.run: row for row in _rows(file, path, campaign)}
        yield journal


def _rows(file: BinaryIO, path: Path, campaign: str) -> Iterator[Row]:
    begins, number = ROW_BEGINS + campaign.encode(), 0
    file.seek(0)
    while line := file.readline(LONGEST_LINE):
        number += 1
        torn = not line.endswith(b"\n") and len(line) < LONGEST_LINE
        if torn and begins.startswith(line[: len(begins)]):  # by a kill; that run is done again
            file.truncate(file.tell() - len(line))
            return
        try:
            row = Row.model_validate_json(line)
        except ValidationError:
            raise InputError(
                f"--out {path}: line {number} is no campaign's row; give another file"
            ) from None
        if row.campaign != campaign:
            raise InputError(
                f"--out {path}: its runs are of other scenarios, another seed or another release; "
                "give the same ones to resume, or another file"
            )
        yield row


@contextlib.contextmanager
def _naming(path: Path | None) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"--out {path}: {error.strerror}; give another path") from None
