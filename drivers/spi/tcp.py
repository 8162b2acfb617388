"""SPI over TCP. Each way, a frame is a 2-byte big-endian length and then that many bytes."""

import asyncio
import math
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
        request, spans = _encode(tuple(frames))
        try:
            async with asyncio.timeout(self._timeout_s + len(request) * BYTE_S):
                reply = await self._round_trip(request)
        except (OSError, EOFError) as error:
            raise self._error(_explain(error)) from error
        if any(reply[start - 2 : start] != request[start - 2 : start] for start, _ in spans):
            self.close()
            raise self._error("the replies are not SPI frames; check the port number")
        return [reply[start:end] for start, end in spans]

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
def _encode(frames: tuple[Frame, ...]) -> tuple[bytes, list[tuple[int, int]]]:
    """The bytes to send, and where in them each frame's data lies.

    Sleeping here would stretch a pause by whatever the two schedulers add. So a pause travels as
    a frame of ones that takes as long on the wire, and which no chip takes for a command.
    """
    request = bytearray()
    spans = []
    for frame in frames:
        request += len(frame.data).to_bytes(2) + frame.data
        spans.append((len(request) - len(frame.data), len(request)))
        if frame.pause_s:
            filler = math.ceil(frame.pause_s / BYTE_S)
            request += filler.to_bytes(2) + b"\xff" * filler
    return bytes(request), spans


def _explain(error: OSError | EOFError) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "nothing is listening; start `cellbalance-sim serve`, or correct spi.link"
    if isinstance(error, TimeoutError):
        return "no reply in time; check that the server is running"
    if isinstance(error, EOFError | ConnectionError):
        return "the server closed the connection"
    return f"{error.strerror or error}; check spi.link"
