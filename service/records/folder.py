"""The folder of recordings, with its caps on size and on daily writes."""

import os
import re
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import structlog

from service.files.outputs import written_whole
from service.records.disk import DAY_S
from service.records.layout import MAGIC, SUFFIX, VERSION, Header, Kind, record
from service.records.settings import RecorderSettings

log = structlog.get_logger()


class _File(NamedTuple):
    number: int  # gives the order, as the wall clock may not
    path: Path
    status: os.stat_result


class Folder:
    """It counts and removes only this pack's recordings. Times are on the daemon's clock."""

    def __init__(self, settings: RecorderSettings, pack: str, now_s: float) -> None:
        self._path, self._pack = settings.folder, pack
        self._cap_bytes, self._daily_bytes = 1e6 * settings.folder_mb, 1e6 * settings.daily_mb
        self._name = re.compile(rf"{re.escape(pack)}\.(\d+)\..*{re.escape(SUFFIX)}")
        self.last: str | None = None  # the newest file's name, or why there is none
        # What earlier runs wrote counts too, or a restart loop would have no limit.
        self._written: list[tuple[float, int]] = []
        with suppress(OSError):
            self._written = [
                (now_s - abs(time.time() - file.status.st_mtime), file.status.st_size)
                for file in self._files()
            ]

    def left_bytes(self, now_s: float, share: float = 1.0) -> float:
        """Of a share of what may be written in the 24 hours up to now."""
        spent = sum(size for time_s, size in self._written if now_s - time_s < DAY_S)
        return share * self._daily_bytes - spent

    def save(
        self, header: Header, body: Iterable[bytes | bytearray], now_s: float, share: float
    ) -> None:
        if self.left_bytes(now_s, share) <= 0:
            self.failed("recorder.daily_mb is used up")
            return
        data = _compressed(header, body)
        for key, room in (
            ("folder_mb", self._cap_bytes),
            ("daily_mb", self.left_bytes(now_s, share)),
        ):
            if len(data) > room:
                self.failed(f"recorder.{key} has no room for it")
                return
        try:
            path = self._write(header, data, now_s)
        except OSError as error:
            log.error("recording not saved", why=f"{self._path}: {error.strerror}")
            self.last = f"not saved: {error.strerror}"
        else:
            log.info("recording saved", file=str(path))
            self.last = path.name

    def failed(self, why: str) -> None:
        log.warning("recording not saved", why=why)
        self.last = f"not saved: {why}"

    def _write(self, header: Header, data: bytes, now_s: float) -> Path:
        self._path.mkdir(parents=True, exist_ok=True)
        files = self._files()
        number = files[-1].number + 1 if files else 1
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(header.zero_unix_s + now_s))
        path = self._path / f"{self._pack}.{number:06}.{stamp}.{header.reasons[0]}{SUFFIX}"
        recent = [entry for entry in self._written if now_s - entry[0] < DAY_S]
        self._written = [*recent, (now_s, len(data))]
        with written_whole(path, self._path / f".{self._pack}.draft") as draft:
            draft.write(data)
        # Only now, so that a failed write costs no older recording.
        size = len(data) + sum(file.status.st_size for file in files)
        for file in files:
            if size > self._cap_bytes:
                file.path.unlink(missing_ok=True)
                size -= file.status.st_size
        return path

    def _files(self) -> list[_File]:
        found = ((self._name.fullmatch(path.name), path) for path in self._path.iterdir())
        return sorted(_File(int(match[1]), path, path.stat()) for match, path in found if match)


def _compressed(header: Header, body: Iterable[bytes | bytearray]) -> bytes:
    packer = zlib.compressobj(3)
    pieces = chain(record(Kind.HEADER, header.model_dump_json().encode()), body)
    return b"".join([b"%s%d\n" % (MAGIC, VERSION), *map(packer.compress, pieces), packer.flush()])
