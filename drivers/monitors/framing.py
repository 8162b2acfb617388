"""Turns commands into SPI frames, for a daisy chain or for addressed devices on a shared bus."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from drivers.monitors.pec import Bytes, Check, Pec
from drivers.monitors.settings import MonitorSettings
from drivers.spi.link import Frame

Frames = tuple[Frame, ...]
Number = TypeVar("Number", bound=np.generic)

READY_S = 10e-6  # tREADY: an idle port, with its core awake
WAKE_S = 400e-6  # tWAKE: a sleeping core


@dataclass(frozen=True, slots=True)
class Dialect:
    """What sets one family's frames apart."""

    pec: Pec
    header: Callable[[int, int | None], bytes]  # from a command code and an address, if any
    has_idle_ports: bool


class Query:
    """The frames that read some register groups of one size from every device."""

    def __init__(self, frames: Frames, header_bytes: int, shape: tuple[int, int, int], pec: Pec):
        self.frames = frames
        self.shape = groups, devices, block_bytes = shape  # a block includes its PEC
        self._payload_of = itemgetter(slice(header_bytes, None))
        self._check = Check(pec, groups * devices, block_bytes)
        places = np.arange(groups * devices * block_bytes).reshape(shape)
        self._places = side_by_side(places[..., : -pec.size])

    def payload(self, replies: Sequence[bytes]) -> bytes:
        return b"".join(map(self._payload_of, replies))

    def blocks(self, replies: Sequence[bytes]) -> Bytes:
        return np.ndarray(self.shape, np.uint8, self.payload(replies))

    def intact_data(self, replies: Sequence[bytes]) -> Bytes | None:
        """A row for each device, from the last of the replies. None if any block is damaged."""
        payload = np.frombuffer(self.payload(replies[-len(self.frames) :]), np.uint8)
        return payload.take(self._places) if self._check.passes(payload) else None


def side_by_side(groups: NDArray[Number]) -> NDArray[Number]:
    """From a table for each group to one row for each device."""
    return groups.swapaxes(0, 1).copy().reshape(groups.shape[1], -1)


class Framing:
    def __init__(self, dialect: Dialect, settings: MonitorSettings) -> None:
        self.pec = dialect.pec
        self.devices = settings.devices
        self._header = dialect.header
        self._addresses = settings.addresses
        # A port that is already awake passes no pulse on, so a chain needs one for each device.
        ports = (1 if self._addresses else self.devices) if dialect.has_idle_ports else 0
        self.wake_from_idle = (Frame(b"", READY_S),) * ports
        self.wake_from_sleep = (Frame(b"", WAKE_S),) * ports

    def broadcast(self, code: int, pause_s: float = 0.0) -> Frames:
        frame = Frame(self._header(code, None), pause_s)
        return (frame, *self.wake_from_idle) if pause_s else (frame,)

    def write(self, code: int, data: Bytes) -> Frames:
        """`data` has a row for each device."""
        blocks = [self.pec.seal(row.tobytes()) for row in data]
        if self._addresses is None:
            # A chain is one long shift register, so the first block ends up farthest away.
            return (Frame(self._header(code, None) + b"".join(reversed(blocks))),)
        return tuple(
            Frame(self._header(code, address) + block)
            for address, block in zip(self._addresses, blocks, strict=True)
        )

    def query(self, codes: Sequence[int], group_bytes: int = 6) -> Query:
        block_bytes = group_bytes + self.pec.size
        filler = b"\xff" * block_bytes * (1 if self._addresses else self.devices)
        addresses = self._addresses or (None,)
        headers = [self._header(code, address) for code in codes for address in addresses]
        frames = tuple(Frame(header + filler) for header in headers)
        return Query(frames, len(headers[0]), (len(codes), self.devices, block_bytes), self.pec)
