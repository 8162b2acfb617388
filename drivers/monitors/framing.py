"""Turns commands into SPI frames, for a daisy chain or for addressed devices on a shared bus."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from drivers.monitors.pec import Bytes, Pec
from drivers.monitors.settings import MonitorSettings
from drivers.spi.link import Frame

Frames = tuple[Frame, ...]

READY_S = 10e-6  # tREADY: an idle port, with its core awake
WAKE_S = 400e-6  # tWAKE: a sleeping core


@dataclass(frozen=True, slots=True)
class Dialect:
    """What sets one family's frames apart."""

    pec: Pec
    header: Callable[[int, int | None], bytes]  # from a command code and an address, if any
    has_idle_ports: bool


@dataclass(frozen=True, slots=True)
class Query:
    """The frames that read some register groups of one size from every device."""

    frames: Frames
    header_bytes: int
    shape: tuple[int, int, int]  # groups, devices, bytes in a sealed block

    def payload(self, replies: Sequence[bytes]) -> bytes:
        return b"".join([reply[self.header_bytes :] for reply in replies])

    def blocks(self, replies: Sequence[bytes]) -> Bytes:
        return np.ndarray(self.shape, np.uint8, self.payload(replies))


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
        return Query(frames, len(headers[0]), (len(codes), self.devices, block_bytes))
