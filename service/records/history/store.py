"""The history's SQLite file. Each day is one row, and each write one transaction.

A row holds each quantity as little-endian 32-bit floats, a cell each. A row for every cell would
be three times the size, and would keep Python busy, and so control waiting, for far longer.
"""

import itertools
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from service.records.history.days import QUANTITIES, Day, after

VERSION = 1
APPLICATION_ID = int.from_bytes(b"cbal")
MAGIC = b"SQLite format 3\0"
FLOAT = np.dtype("<f4")

_COLUMNS = ("day", "date", "synchronised", "hours", *QUANTITIES)
_CREATE = (
    "CREATE TABLE days (day INTEGER PRIMARY KEY, date TEXT, synchronised INTEGER NOT NULL, "
    f"hours REAL NOT NULL, {', '.join(f'{name} BLOB NOT NULL' for name in QUANTITIES)})"
)
_SELECT = f"SELECT {', '.join(_COLUMNS)} FROM days"
_REPLACE = f"REPLACE INTO days VALUES ({', '.join('?' * len(_COLUMNS))})"
_DAMAGE = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB


class HistoryError(Exception):
    """The file cannot be used just now. The message says why."""


class DamagedError(HistoryError):
    """It never will be."""


def history_beside(state_file: Path) -> Path:
    return state_file.with_name(f"{state_file.name}.history")


def is_history(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False


class Store:
    """It holds no connection between calls, so the file may be copied or deleted at any time.

    Every method raises HistoryError.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    def add(self, parts: Iterable[Day]) -> None:
        """All of them, or none."""
        with self._connected("rwc") as db:
            db.execute("BEGIN IMMEDIATE")
            if _is_new(db):
                db.execute(_CREATE)
                db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                db.execute(f"PRAGMA user_version = {VERSION}")
            row = db.execute(f"{_SELECT} ORDER BY day DESC LIMIT 1").fetchone()
            day = row and _day(row)
            for part in parts:
                day = after(day, part)
                db.execute(_REPLACE, _row(day))
            db.execute("COMMIT")

    def following(self, number: int, most: int) -> list[Day]:
        """The days after that one, oldest first."""
        with self._reading() as db:
            query = f"{_SELECT} WHERE day > ? ORDER BY day LIMIT ?"
            return [_day(row) for row in db.execute(query, (number, most))] if db else []

    def spread(self, span: int | None, most: int) -> list[Day]:
        """Up to `most` of the last `span` days, evenly spaced, and the newest last."""
        with self._reading() as db:
            ends = "SELECT (SELECT min(day) FROM days), (SELECT max(day) FROM days)"
            first, last = db.execute(ends).fetchone() if db else (0, 0)
            if db is None or not first:
                return []
            first = max(first, last - span + 1) if span else first
            wanted = np.linspace(first, last, min(most, last - first + 1)).round().tolist()
            query = f"{_SELECT} WHERE day >= ? ORDER BY day LIMIT 1"
            rows = (db.execute(query, (number,)).fetchone() for number in wanted)
            return list({row[0]: _day(row) for row in rows}.values())

    def set_aside(self) -> Path:
        names = (Path(f"{self.path}.unused-{number}") for number in itertools.count(1))
        try:
            Path(f"{self.path}-journal").unlink(missing_ok=True)  # it would spoil the next file
            return self.path.rename(next(name for name in names if not name.exists()))
        except OSError as error:
            raise HistoryError(error.strerror) from None

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection | None]:
        """None if nothing has been written yet."""
        if not self.path.exists():
            yield None
            return
        # Not read-only if it can be helped: after a kill, the reader must undo the half-made write.
        with self._connected("rw") as db:
            db.execute("BEGIN")
            yield None if _is_new(db) else db

    @contextmanager
    def _connected(self, mode: str) -> Iterator[sqlite3.Connection]:
        uri = f"{self.path.absolute().as_uri()}?mode={mode}"
        try:
            with closing(sqlite3.connect(uri, uri=True, isolation_level=None)) as db:
                yield db
        except sqlite3.Error as error:
            damaged = getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE
            raise (DamagedError if damaged else HistoryError)(str(error)) from None


def _is_new(db: sqlite3.Connection) -> bool:
    [(owner,)], [(version,)] = (
        db.execute("PRAGMA application_id"),
        db.execute("PRAGMA user_version"),
    )
    if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
        return True
    if owner != APPLICATION_ID:
        raise DamagedError("it is another program's database")
    if version > VERSION:
        raise HistoryError(f"its format {version} is from a later release; upgrade cellbalance")
    return False


def _row(day: Day) -> tuple[object, ...]:
    blobs = (day.values[name].astype(FLOAT).tobytes() for name in QUANTITIES)
    return day.number, day.date and day.date.isoformat(), day.synchronised, day.hours, *blobs


def _day(row: tuple[Any, ...]) -> Day:
    number, text, synchronised, hours, *blobs = row
    try:
        table = np.array([np.frombuffer(blob, FLOAT) for blob in blobs], float)
        values = dict(zip(QUANTITIES, table, strict=True))
        return Day(
            text and date.fromisoformat(text), bool(synchronised), float(hours), values, number
        )
    except (ValueError, TypeError):
        raise DamagedError(f"day {number} is malformed") from None
