"""The state file. One daemon holds it, and nothing that could not be used is overwritten."""

import fcntl
import itertools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Final, Literal

import structlog
from pydantic import BaseModel, FiniteFloat, ValidationError
from pydantic_core import from_json

from service.core.memory import Durable, Orders
from service.files.errors import InputError
from service.files.outputs import written_whole
from service.records.age import Moment

VERSION: Final = 3
LARGEST_BYTES = 4_000_000

log = structlog.get_logger()


class _Versioned(BaseModel):
    version: Literal[1, 2, 3]


class Saved(Durable, _Versioned):
    """This order of bases puts the version first in the file."""

    pack: str
    saved_at: Moment
    current_a: FiniteFloat  # the pack's mean over the last few seconds
    initial_soc_pct: tuple[float, ...] | None  # the config's, which has now been used up


@dataclass(frozen=True)
class Unusable:
    why: str
    orders: Orders  # as far as they could be made out


class StateFile:
    def __init__(self, path: Path) -> None:
        self.path = Path(os.path.realpath(path))
        self.newer = ""  # why the file must be left alone, if a later release wrote it
        self._replaceable = False
        self._lock: BinaryIO | None = None

    def open(self) -> Saved | Unusable | None:
        """None if nothing was ever saved. Raises InputError if this is no place for the state."""
        try:
            if self.path.exists() and not self.path.is_file():
                raise InputError(f"state.file: {self.path} is not a plain file; name a file")
            self._hold()
        except BlockingIOError:
            raise InputError(
                f"state.file: another daemon is using {self.path}; "
                "stop it, or give each daemon a file of its own"
            ) from None
        except OSError:
            pass  # each save tries again, and reports it
        try:
            with self.path.open("rb") as file:
                return self.parse(file.read(LARGEST_BYTES))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            return Unusable(str(error.strerror), Orders())

    def used(self) -> None:
        """All that the file held lives on in the controller, so it need not be kept."""
        self._replaceable = True

    def save(self, data: bytes) -> None:
        """Raises OSError."""
        self._hold()
        keep_as = None
        if not self._replaceable and self.path.exists():
            names = (self._beside(f"unused-{number}") for number in itertools.count(1))
            keep_as = next(name for name in names if not name.exists())
        with written_whole(self.path, self._beside("draft"), keep_as) as draft:
            draft.write(data)
        self._replaceable = True
        if keep_as:
            log.warning("the state that could not be used has been kept", file=str(keep_as))

    def close(self) -> None:
        if self._lock:
            self._lock.close()

    def _hold(self) -> None:
        """The state file is replaced at each save, so the lock is on a file that stays."""
        path = self._beside("lock")
        if self._lock and path.exists():
            return
        self.close()
        self._lock = None
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = path.open("ab")
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            lock.close()
            raise
        self._lock = lock

    def _beside(self, ending: str) -> Path:
        return self.path.with_name(f"{self.path.name}.{ending}")

    def parse(self, data: bytes) -> Saved | Unusable:
        try:
            return Saved.model_validate_json(data)
        except ValidationError as error:
            first = error.errors()[0]
            why = ": ".join([*map(str, first["loc"]), first["msg"]])
        legible = _legible_part(data)
        version = legible.get("version")
        if isinstance(version, int) and version > VERSION:
            why = self.newer = (
                f"{self.path} is version {version}, from a later release; "
                "upgrade again, or move the file away and restart"
            )
        given = legible.get("orders")
        orders: dict[str, Any] = {}
        for key, value in given.items() if isinstance(given, dict) else ():
            try:
                orders |= Orders.model_validate({key: value}).model_dump(exclude_unset=True)
            except ValidationError:
                continue
        return Unusable(why, Orders.model_validate(orders))


def read_state(path: Path) -> Saved:
    """Without the lock, so a running daemon's can be read. Raises InputError."""
    try:
        with path.open("rb") as file:
            found = StateFile(path).parse(file.read(LARGEST_BYTES))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    if isinstance(found, Unusable):
        raise InputError(f"{path}: is no state file that this release can read ({found.why})")
    return found


def _legible_part(data: bytes) -> dict[str, Any]:
    try:
        # After a power cut, a file's missing blocks read as zeros.
        found = from_json(data.partition(b"\0")[0], allow_partial="trailing-strings")
    except ValueError:
        return {}
    return found if isinstance(found, dict) else {}
