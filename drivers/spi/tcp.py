"""SPI over TCP. Each way, a frame is a 2-byte big-endian length and then that many bytes."""

import asyncio
import math
import struct
from collections.abc import Sequence
from functools import lru_cache

from drivers.errors import LinkError
from drivers.spi.link import BYTE_S, Frame

TIMEOUT_S = 0.5


class TcpSpi:
    """Sends each transfer in one write. asyncio sets TCP_NODELAY on every connection."""

    def __init__(self, host: str, port: int, timeout_s: float = TIMEOUT_S) -> None:
        self._host, self._port = host, port
        self._timeout_s = timeout_s
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def transfer(self, frames: Sequence[Frame]) -> list[bytes]:
        request, layout, lengths = _encode(tuple(frames))
        try:
            async with asyncio.timeout(self._timeout_s + len(request) * BYTE_S):
                reply = await self._round_trip(request)
        except (OSError, EOFError) as error:
            raise self._error(_explain(error)) from error
        fields = layout.unpack(reply)
        if fields[::2] != lengths:
            self.close()
            raise self._error("the replies are not SPI frames; check the port number")
        return list(fields[1::2])

    def close(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()
            self._streams = None

    async def _round_trip(self, request: bytes) -> bytes:
        if self._streams is None:
            self._streams = await asyncio.open_connection(self._host, self._port)
        reader, writer = self._streams
        try:
            writer.write(request)
            return await reader.readexactly(len(request))
        except BaseException:
            # Also when cancelled: a late reply must not be taken for the next one.
            self.close()
            raise

    def _error(self, reason: str) -> LinkError:
        return LinkError(f"SPI link tcp://{self._host}:{self._port}: {reason}")


@lru_cache(maxsize=64)  # a driver repeats a few transfers for ever
def _encode(frames: tuple[Frame, ...]) -> tuple[bytes, struct.Struct, tuple[int, ...]]:
    """The bytes to send, how to cut the reply into lengths and data, and the lengths to expect.

    Sleeping here would stretch a pause by whatever the two schedulers add. So a pause travels as
    a frame of ones that takes as long on the wire, and which no chip takes for a command.
    """
    request, layout = bytearray(), ">"
    for data, pause_s in frames:
        request += len(data).to_bytes(2) + data
        layout += f"H{len(data)}s"
        if pause_s:
            filler = math.ceil(pause_s / BYTE_S)
            request += filler.to_bytes(2) + b"\xff" * filler
            layout += f"{2 + filler}x"
    return bytes(request), struct.Struct(layout), tuple(len(frame.data) for frame in frames)


def _explain(error: OSError | EOFError) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "nothing is listening; start `cellbalance-sim serve`, or correct spi.link"
    if isinstance(error, TimeoutError):
        return "no reply in time; check that the server is running"
    if isinstance(error, EOFError | ConnectionError):
        return "the server closed the connection"
    return f"{error.strerror or error}; check spi.link"
