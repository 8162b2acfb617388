"""From a path to sheets that have a column for each quantity and a row for each reading."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from service.files.errors import InputError
from service.lab.logfiles.history import widened
from service.lab.logfiles.layers import flattened
from service.lab.logfiles.layouts import unstacked
from service.lab.logfiles.options import ReadOptions
from service.lab.logfiles.sheets import Sheet, open_sheets


def plain_sheets(path: Path, options: ReadOptions, notes: list[str]) -> Iterator[Sheet]:
    for sheet in open_sheets(path, options, notes):
        yield widened(unstacked(flattened(sheet), options), options, notes)


@contextmanager
def naming(source: Path | str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
