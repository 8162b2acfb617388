"""Serves emulated chips over TCP.

A frame is a 2-byte big-endian length, then the bytes of one chip-select period. The reply has the
same form and length. Length 0 is a bare chip-select pulse.

Replies leave once their frames have crossed the wire. This wakes one LTC6811, and reads cells 1 to
3 before any conversion:

    send   00 00
    reply  00 00
           (wait more than 0.4 ms and less than 4.3 ms)
    send   00 0C  00 04 07 C2  FF FF FF FF FF FF FF FF
    reply  00 0C  FF FF FF FF  FF FF FF FF FF FF 66 4C
"""

import asyncio
import contextlib
from collections.abc import Callable

from drivers.clock import Clock
from drivers.spi.inprocess import InProcessSpi
from drivers.spi.link import Frame

_READ_BYTES = 1 << 18


async def serve_spi(
    exchange: Callable[[bytes, float], bytes], clock: Clock, host: str, port: int
) -> asyncio.Server:
    """Frames that arrive together cross a 1 MHz wire back to back, however busy this process is.

    Their replies leave once that time has passed, so a client's own waits count from there.
    """
    wire = InProcessSpi(exchange, clock)

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        received = bytearray()
        # Python 3.11 logs a traceback for a handler that ends by cancellation.
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
            while chunk := await reader.read(_READ_BYTES):
                received += chunk
                replies = await wire.transfer(_take_frames(received))
                writer.write(b"".join(len(reply).to_bytes(2) + reply for reply in replies))
                await writer.drain()

    return await asyncio.start_server(serve, host, port)


def _take_frames(received: bytearray) -> list[Frame]:
    """Remove the complete frames from the front of the buffer."""
    frames = []
    while len(received) >= (end := 2 + int.from_bytes(received[:2])):
        frames.append(Frame(bytes(received[2:end])))
        del received[:end]
    return frames
