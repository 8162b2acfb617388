"""The recording format. A change needs a new version; docs/reference/recordings.md lists them.

A file is one line of text, then one zlib stream of records: a kind, a length and a payload. The
header and a keyframe come first. The payloads are:

- HEADER: JSON of the release, pack, reasons, clock, config tables and cell file.
- KEYFRAME: a document of the saved state and the core's memory.
- MEASUREMENT, JOB_DONE: documents of what the core was given, and of a finished job.
- COMMAND: its time, then its JSON.
- CAN_RECEIVED, CAN_SENT, CAN_ERROR: frames and failed sends.
- VERDICT: JSON of the mode, reason, strategy, target and faults.
- LEVELS, and one kind for each cell column: 32-bit floats.
- ENABLE: one byte.
- DECIDED, CRASHED: a cycle's time and pack current, or the error that ended it.

A document is a 4-byte length, that much JSON, and raw arrays, for each of which the JSON has
`{"@": [dtype, shape, axes, offset]}`. `axes` is the array's order in memory. The JSON may hold
`NaN` and `Infinity`.
"""

import struct
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from drivers.canbus.link import CanFrame
from service.core.memory import Durable

MAGIC = b"cellbalance recording "
VERSION = 4
SUFFIX = ".cbrec"

RECORD = struct.Struct("<BI")
TIME = struct.Struct("<d")
DECIDED = struct.Struct("<dd")  # the cycle's time, and the pack's current
_CAN_FRAME = struct.Struct("<IB")


class Kind(IntEnum):
    HEADER = 1
    KEYFRAME = 2
    # What came and went, in the order in which it happened.
    CAN_RECEIVED = 14
    CAN_SENT = 15
    CAN_ERROR = 16  # of the send before it
    ENABLE = 18
    COMMAND = 20
    MEASUREMENT = 24
    JOB_DONE = 25
    # Only in versions 1 and 2, which had these in place of the last two.
    CLOCK = 10
    SPI_REQUEST = 11
    SPI_REPLY = 12
    SPI_ERROR = 13
    CAN_PROBLEM = 17
    ENABLE_ERROR = 19
    PLAN_ASKED = 21
    PLAN_ARRIVED = 22
    CAN_OVERFLOW = 23
    # What the cycle made of it. Each stands until the next of its kind.
    VERDICT = 30
    LEVELS = 31
    CELL_V = 32
    SOC = 33
    SOC_SIGMA = 34
    TEMPERATURE_C = 35
    BALANCE_A = 36
    # From version 4.
    SOC_BOUND = 37
    INNOVATION_V = 38
    INNOVATION_SIGMA_V = 39
    # The end of a cycle.
    DECIDED = 40
    CRASHED = 41


class Header(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    release: str
    pack: str
    cells: int = Field(ge=1, le=10_000)
    reasons: list[str]  # fault codes, "request" or "crash"
    zero_unix_s: float = Field(ge=-1e10, le=1e11)  # the wall clock when the daemon's read 0
    config: dict[str, Any]
    cell_file: str


class Keyframe(Durable):
    cycle: int  # how many came before it
    memory: Any  # the core's `Memory`


class Verdict(BaseModel):
    mode: str
    reason: str
    strategy: str
    target_gap_pct: float
    faults: dict[str, str]  # by `fault_name`
    other_symptoms: dict[str, str]


def record(kind: Kind, *payload: bytes) -> list[bytes]:
    return [RECORD.pack(kind, sum(map(len, payload))), *payload]


def records(data: bytes) -> Iterator[tuple[Kind, bytes]]:
    at = 0
    while at < len(data):
        kind, length = RECORD.unpack_from(data, at)
        at += RECORD.size + length
        if at > len(data):
            raise ValueError("a record runs past the end")
        yield Kind(kind), data[at - length : at]


def pack_can(frames: Sequence[CanFrame]) -> bytes:
    return b"".join([_CAN_FRAME.pack(f.id, len(f.data)) + f.data for f in frames])


def unpack_can(payload: bytes) -> list[CanFrame]:
    frames, at = [], 0
    while at < len(payload):
        can_id, length = _CAN_FRAME.unpack_from(payload, at)
        at += _CAN_FRAME.size + length
        frames.append(CanFrame(can_id, payload[at - length : at]))
    return frames
