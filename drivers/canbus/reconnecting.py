"""A CAN link that outlives its python-can bus."""

import contextlib
import errno
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait

import can

from drivers.canbus.link import CanFrame
from drivers.errors import LinkError

RETRY_S = 0.5
MOST_FRAMES = 4096  # per call: about a second of a saturated 500 kbit/s bus
_FIRST_ATTEMPT_S = 0.5
_BUS_OFF = 0x40  # CAN_ERR_BUSOFF in the identifier of a Linux error frame


class ReconnectingLink:
    """Buses are opened on a thread. A failed one is thrown away with whatever it had queued."""

    def __init__(
        self,
        name: str,
        open_bus: Callable[[], can.BusABC],
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._name = name
        self._open_bus = open_bus
        self._now = now
        self._bus: can.BusABC | None = None
        self._problem: str | None = f"{name} has not answered yet"
        self._retry_s = now()
        self._thread = ThreadPoolExecutor(1, "can-open")
        first = self._thread.submit(open_bus)
        self._attempt: Future[can.BusABC] | None = first
        wait([first], _FIRST_ATTEMPT_S)  # so that a healthy link is up for the first cycle

    @property
    def problem(self) -> str | None:
        self._connect()
        return self._problem

    def send(self, frames: Sequence[CanFrame]) -> None:
        bus = self._connect()
        if bus is None:
            raise LinkError(self._problem)
        try:
            for can_id, data in frames:
                bus.send(can.Message(arbitration_id=can_id, data=data, is_extended_id=False), 0)
        except (can.CanError, OSError) as error:
            if _is_queue_full(error):
                self._problem = (
                    f"the transmit queue of {self._name} is full; check that a board is powered, "
                    "the bit rate, both terminators, and that txqueuelen is at least 256"
                )
            else:
                self._drop(f"lost {self._name}: {error}")
            raise LinkError(self._problem) from error
        self._problem = None

    def receive(self) -> list[CanFrame]:
        frames: list[CanFrame] = []
        if (bus := self._connect()) is not None:
            try:
                self._read(bus, frames)
            except (can.CanError, OSError) as error:
                self._drop(f"lost {self._name}: {error}")
        return frames

    def close(self) -> None:
        self._drop(f"{self._name} is closed")
        self._retry_s = float("inf")
        if self._attempt is not None:
            self._attempt.add_done_callback(_discard)
            self._attempt = None
        self._thread.shutdown(wait=False)

    def _read(self, bus: can.BusABC, frames: list[CanFrame]) -> None:
        for _ in range(MOST_FRAMES):
            message = bus.recv(0)
            if message is None:
                return
            if message.is_error_frame:
                if message.arbitration_id & _BUS_OFF:
                    raise can.CanError("bus-off; check the wiring, terminators and bit rate")
            elif not (message.is_extended_id or message.is_remote_frame or message.is_fd):
                frames.append(CanFrame(message.arbitration_id, bytes(message.data)))
                self._problem = None  # a bus that carries frames drains a full queue

    def _connect(self) -> can.BusABC | None:
        if self._attempt is None:
            if self._bus is None and self._now() >= self._retry_s:
                self._attempt = self._thread.submit(self._open_bus)
        elif self._attempt.done():
            attempt, self._attempt = self._attempt, None
            try:
                self._bus, self._problem = attempt.result(), None
            except LinkError as error:
                self._drop(str(error))
            except (can.CanError, OSError, UnicodeError) as error:
                self._drop(f"cannot open {self._name}: {error}")
        return self._bus

    def _drop(self, problem: str) -> None:
        if self._bus is not None:
            with contextlib.suppress(can.CanError, OSError):
                self._bus.shutdown()
        self._bus, self._problem = None, problem
        self._retry_s = self._now() + RETRY_S


def _is_queue_full(error: Exception) -> bool:
    # python-can gives no code when it is the socket's buffer that is full.
    return isinstance(error, can.CanOperationError) and error.error_code in (errno.ENOBUFS, None)


def _discard(attempt: Future[can.BusABC]) -> None:
    if attempt.exception() is None:
        attempt.result().shutdown()
