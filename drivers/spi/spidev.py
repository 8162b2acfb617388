"""SPI through Linux spidev.

The spidev extension opens and configures the device. It can only send one frame per call, so
transfers go to its descriptor as SPI_IOC_MESSAGE(n), and the kernel keeps the time between frames.
"""

import asyncio
import ctypes
import errno
import math
import os
import struct
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import lru_cache
from pathlib import Path
from typing import Any

from drivers.errors import LinkError
from drivers.spi.link import SLOW_HZ, Frame, SlowFrame
from drivers.spi.settings import SpiSettings

TIMEOUT_S = 0.5

# struct spi_ioc_transfer: tx, rx, length, speed, delay in µs, word size, cs_change.
_RECORD = struct.Struct("=QQIIHBB4x")
_LONGEST_DELAY_US = 0xFFFF
_ALIGNMENT = 128  # on arm64 the kernel pads each frame's share of its buffer to this
# What the opener leaves of each. The size field of an ioctl number has 14 bits.
_MOST_RECORDS = 511 - 1
_BUFFER_BYTES = 4096 - _ALIGNMENT

# A Pi 5 sets the clock's polarity with the first byte, when the chip is already selected. After a
# mode 0 device that is an edge too many. So each message opens with a byte that is no command.
OPENER = Frame(b"\xff")

_REMEDIES = {
    errno.ENOENT: "SPI is not enabled; put dtparam=spi=on in /boot/firmware/config.txt and reboot",
    errno.EACCES: "no permission; add this user to the group spi and log in again",
    errno.EPERM: "no permission; allow the device in the service's DeviceAllow setting",
    errno.ENOTTY: "not an SPI device; correct spi.link",
    errno.EINVAL: "the controller refuses this mode or speed; a Pi's SPI1 has no mode 3, use SPI0",
}


class Message:
    """The argument of one ioctl, and the buffers that it points to."""

    def __init__(self, pulses: list[Frame], frames: list[Frame], speed_hz: int) -> None:
        sent = [OPENER, *pulses, *frames]
        self._sent = ctypes.create_string_buffer(b"".join(frame.data for frame in sent))
        self._received = ctypes.create_string_buffer(len(self._sent))
        self._layout = struct.Struct("".join(f"{len(frame.data)}s" for frame in frames))
        tx, rx = ctypes.addressof(self._sent), ctypes.addressof(self._received)
        records = bytearray()
        for frame in sent:
            hertz = min(speed_hz, SLOW_HZ) if isinstance(frame, SlowFrame) else speed_hz
            for length, delay_us in _segments(frame):
                buffers = (tx, rx) if length else (0, 0)
                records += _RECORD.pack(*buffers, length, hertz, delay_us, 8, True)
                tx, rx = tx + length, rx + length
        records[-5] = False  # on the last record, cs_change would leave the chip selected
        self.records = bytes(records)
        self.request = 0x4000_6B00 | len(records) << 16  # SPI_IOC_MESSAGE(n)

    def replies(self) -> tuple[bytes, ...]:
        return self._layout.unpack_from(self._received, len(OPENER.data))


class SpidevSpi:
    """Only the worker thread touches the device, so the event loop never waits for the kernel."""

    def __init__(self, settings: SpiSettings, timeout_s: float = TIMEOUT_S) -> None:
        self._settings = settings
        self._timeout_s = timeout_s
        self._worker = ThreadPoolExecutor(max_workers=1, thread_name_prefix="spi")
        self._device: Any = None
        self._messages = lru_cache(maxsize=64)(self._plan)  # a driver repeats a few transfers
        # fcntl.ioctl would hold the interpreter lock for a message of over 32 records.
        self._ioctl = ctypes.CDLL(None, use_errno=True).ioctl
        self._ioctl.argtypes = (ctypes.c_int, ctypes.c_ulong, ctypes.c_char_p)

    async def transfer(self, frames: Sequence[Frame]) -> list[bytes]:
        wire_s = sum(8 * len(f.data) / self._settings.speed_hz + f.pause_s for f in frames)
        job: Future[list[bytes]] = self._worker.submit(self._transfer, frames)
        try:
            # A job that times out in the queue is cancelled, so no stale frame is sent later.
            async with asyncio.timeout(self._timeout_s + wire_s):
                return await asyncio.wrap_future(job)
        except TimeoutError as error:
            raise self._error("the kernel did not finish a transfer; see dmesg") from error
        except OSError as error:
            raise self._error(_REMEDIES.get(error.errno or 0, str(error.strerror))) from error

    def close(self) -> None:
        self._worker.submit(self._release)

    def _transfer(self, frames: Sequence[Frame]) -> list[bytes]:
        try:
            if self._device is None:
                self._open()
            return [reply for part in self._messages(tuple(frames)) for reply in self._send(part)]
        except OSError:
            self._release()
            raise

    def _open(self) -> None:
        try:
            import spidev
        except ImportError as error:
            Path(self._settings.link).stat()  # a missing device is the more useful news
            raise self._error("spidev is missing; install cellbalance[pi]") from error
        self._device = spidev.SpiDev()
        self._device.open_path(self._settings.link)
        self._device.mode = self._settings.mode
        self._device.max_speed_hz = self._settings.speed_hz
        self._device.bits_per_word = 8

    def _release(self) -> None:
        device, self._device = self._device, None
        if device is not None:
            device.close()

    def _plan(self, frames: Sequence[Frame]) -> list[Message]:
        return [Message(*part, self._settings.speed_hz) for part in split_messages(frames)]

    def _send(self, message: Message) -> tuple[bytes, ...]:
        if self._ioctl(self._device.fileno(), message.request, message.records) < 0:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        return message.replies()

    def _error(self, reason: str) -> LinkError:
        return LinkError(f"SPI link {self._settings.link}: {reason}")


def _segments(frame: Frame) -> list[tuple[int, int]]:
    """The length and delay of each record of a frame.

    The kernel delays before it raises chip select, but a write takes effect only when it rises.
    So a pause gets empty records of its own, which the chips see as wake pulses.
    """
    segments = [(len(frame.data), 0)] if frame.data else []
    pause_us = math.ceil(frame.pause_s * 1e6)
    for waited_us in range(0, pause_us, _LONGEST_DELAY_US):
        segments.append((0, min(pause_us - waited_us, _LONGEST_DELAY_US)))
    return segments or [(0, 1)]


def split_messages(frames: Sequence[Frame]) -> Iterator[tuple[list[Frame], list[Frame]]]:
    """Cut a transfer into messages that the kernel accepts.

    The ports may go idle between two messages, so each comes with the wake pulses to repeat first.
    """
    latest_pulses: list[Frame] = []
    pulses: list[Frame] = []
    message: list[Frame] = []
    size = records = 0
    for index, frame in enumerate(frames):
        padded = math.ceil(len(frame.data) / _ALIGNMENT) * _ALIGNMENT
        needed = len(_segments(frame))
        if message and (size + padded > _BUFFER_BYTES or records + needed > _MOST_RECORDS):
            yield pulses, message
            pulses, message = latest_pulses.copy(), []
            size, records = 0, sum(len(_segments(pulse)) for pulse in pulses)
        if not frame.data:
            if index and frames[index - 1].data:
                latest_pulses = []
            latest_pulses.append(frame)
        message.append(frame)
        size, records = size + padded, records + needed
    if message:
        yield pulses, message
