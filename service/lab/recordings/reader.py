"""Reads a recording. Of an earlier version it parses nothing that the core's types describe."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.core.parsing import parsed
from service.core.readings.measurement import Measurement
from service.files.errors import InputError
from service.records import layout
from service.records.documents import unpack_document
from service.records.layout import MAGIC, TIME, VERSION, Header, Keyframe, Kind, Verdict

LARGEST_BYTES = 256_000_000  # many times the ring
LONGEST_RUN_S = 1e10
PER_CELL = (Kind.CELL_V, Kind.SOC, Kind.SOC_SIGMA, Kind.TEMPERATURE_C, Kind.BALANCE_A)
OF_THE_FILTER = (Kind.SOC_BOUND, Kind.INNOVATION_V, Kind.INNOVATION_SIGMA_V)  # from version 4
LISTED = (Kind.COMMAND, Kind.ENABLE, Kind.CAN_RECEIVED, Kind.CAN_SENT, Kind.CAN_ERROR)
INPUTS = (Kind.MEASUREMENT, Kind.JOB_DONE)  # only a rerun needs them


class Event(NamedTuple):
    kind: Kind
    value: Any


@dataclass(frozen=True, slots=True)
class Decision:
    current_a: float
    verdict: Verdict
    columns: dict[Kind, Floats]  # the levels, each of `PER_CELL`, and those `OF_THE_FILTER`


@dataclass(frozen=True, slots=True)
class Cycle:
    number: int  # from 1 at the daemon's start; in an earlier version, at the file's
    time_s: float
    events: list[Event]
    outcome: Decision | str  # or the error that ended the daemon

    def values(self, kind: Kind) -> list[Any]:
        return [event.value for event in self.events if event.kind is kind]


@dataclass(frozen=True)
class Recording:
    version: int  # of the format
    header: Header
    keyframe: Keyframe | None  # an earlier version has none that this core can start from
    cycles: list[Cycle]


def is_recording(path: Path) -> bool:
    """By its first bytes, or by its name if those are damaged. A pipe is left unread."""
    try:
        if path.suffix == layout.SUFFIX or not path.is_file():
            return path.suffix == layout.SUFFIX
        with path.open("rb") as file:
            return file.read(len(MAGIC)) == MAGIC
    except OSError:
        return False


def read_recording(path: Path) -> Recording:
    """Raises InputError."""
    try:
        version, body = _body(path)
        found = layout.records(body)
        header = Header.model_validate_json(_next_of(found, Kind.HEADER))
        stored = _next_of(found, Kind.KEYFRAME)
        keyframe = Keyframe.model_validate(unpack_document(stored)) if version == VERSION else None
        reader = _Reader(header.cells, with_inputs=keyframe is not None)
        cycles = list(reader.cycles(found, keyframe.cycle + 1 if keyframe else 1))
        if not cycles:
            raise ValueError("it holds no cycle")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    except (zlib.error, struct.error, ValueError, LookupError, TypeError, RecursionError) as error:
        why = str(error).partition("\n")[0]
        raise InputError(f"{path}: the recording is damaged ({why}); copy it again") from None
    return Recording(version, header, keyframe, cycles)


def _body(path: Path) -> tuple[int, bytes]:
    cut_short = InputError(f"{path}: the recording is cut short; copy it again")
    with path.open("rb") as file:
        line = file.readline(len(MAGIC) + 10)
        if MAGIC.startswith(line.rstrip(b"0123456789")):
            raise cut_short
        if not line.startswith(MAGIC):
            raise InputError(f"{path}: not a recording; name a file from the recorder's folder")
        if (version := int(line.removeprefix(MAGIC))) > VERSION:
            raise InputError(
                f"{path}: the recording is version {version}, from a later release; "
                "upgrade cellbalance"
            )
        unpacker = zlib.decompressobj()
        body = unpacker.decompress(file.read(LARGEST_BYTES), LARGEST_BYTES)
    if unpacker.unconsumed_tail:
        raise ValueError("it is larger than any recording")
    if not unpacker.eof:
        raise cut_short
    return version, body


def _next_of(found: Iterator[tuple[Kind, bytes]], wanted: Kind) -> bytes:
    kind, payload = next(found, (None, b""))
    if kind is not wanted:
        raise ValueError(f"it has no {wanted.name.lower()}")
    return payload


class _Reader:
    def __init__(self, cells: int, with_inputs: bool) -> None:
        self._cells, self._with_inputs = cells, with_inputs
        self._columns: dict[Kind, Floats] = {}
        self._verdict: Verdict | None = None
        self._time_s = 0.0

    def cycles(self, found: Iterator[tuple[Kind, bytes]], number: int) -> Iterator[Cycle]:
        events: list[Event] = []
        for kind, payload in found:
            if kind in (Kind.DECIDED, Kind.CRASHED):
                outcome = self._decision(payload) if kind is Kind.DECIDED else payload.decode()
                yield Cycle(number, self._time_s, events, outcome)
                events, number = [], number + 1
            elif kind is Kind.VERDICT:
                self._verdict = Verdict.model_validate_json(payload)
            elif kind is Kind.LEVELS or kind in PER_CELL + OF_THE_FILTER:
                self._columns = self._columns | {kind: np.frombuffer(payload, "<f4")}
            elif kind is Kind.CLOCK:
                self._note_time(TIME.unpack(payload)[0])
            elif kind in LISTED or (self._with_inputs and kind in INPUTS):
                events.append(self._event(kind, payload))

    def _decision(self, payload: bytes) -> Decision:
        time_s, current_a = layout.DECIDED.unpack(payload)
        self._note_time(time_s)
        complete = Kind.LEVELS in self._columns and all(
            len(self._columns[kind]) == self._cells
            for kind in {*PER_CELL, *self._columns} - {Kind.LEVELS}
        )
        if self._verdict is None or not complete:
            raise ValueError("a cycle lacks its decision")
        return Decision(current_a, self._verdict, self._columns)

    def _note_time(self, time_s: float) -> None:
        if not 0 <= time_s < LONGEST_RUN_S:
            raise ValueError("a time is impossible")
        self._time_s = time_s

    def _event(self, kind: Kind, payload: bytes) -> Event:
        value: Any
        match kind:
            case Kind.CAN_RECEIVED | Kind.CAN_SENT:
                value = layout.unpack_can(payload)
            case Kind.ENABLE:
                value = bool(payload[0])
            case Kind.COMMAND:
                value = TIME.unpack_from(payload)[0], payload[TIME.size :].decode()
            case Kind.MEASUREMENT:
                value = parsed(Measurement, unpack_document(payload))
                self._note_time(value.time_s)
            case Kind.JOB_DONE:
                value = unpack_document(payload)
            case _:
                value = payload.decode()
        return Event(kind, value)
