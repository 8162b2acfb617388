"""Versions 1 and 2 recorded bus traffic, not measurements. These links play it to the drivers."""

import bisect
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from typing import Any

from drivers.canbus.link import CanFrame
from drivers.errors import LinkError
from drivers.spi.link import Frame
from service.daemon.links import Links
from service.lab.recordings.reader import Cycle, Event, Recording, Transfer
from service.records.layout import Kind


class Playback:
    """Plays one cycle at a time. A driver that has changed may ask in another order."""

    def __init__(self, recording: Recording, obey: Callable[[str], None]) -> None:
        self.links = Links(_Spi(self), _Can(self), _Enable(self), _Clock(self))
        self._obey = obey
        self._answers: dict[tuple[bytes, ...], list[tuple[int, Transfer]]] = defaultdict(list)
        for cycle in recording.cycles:
            for transfer in cycle.values(Kind.SPI_REPLY):
                self._answers[_gist(transfer.frames)].append((cycle.number, transfer))
        self.time_s = 0.0
        opening = [Event(Kind.CLOCK, time_s) for time_s in recording.header.opening_s]
        self.load(Cycle(0, 0.0, opening, ""))

    def load(self, cycle: Cycle) -> None:
        self.cycle = cycle
        self._played = 0
        self._unused: dict[Kind, deque[int]] = defaultdict(deque)
        for index, event in enumerate(cycle.events):
            self._unused[event.kind].append(index)
        self.obey_due()

    def finish(self) -> None:
        self._play_to(len(self.cycle.events))

    def obey_due(self) -> None:
        """Commands came between cycles, or while a cycle was waiting."""
        while self._next_is(Kind.COMMAND):
            self._play_to(self._played + 1)

    def now(self) -> float:
        if self._next_is(Kind.CLOCK):
            self._play_to(self._played + 1)
        return self.time_s

    def take(self, kind: Kind, error_kind: Kind | None = None) -> Any:
        """The next of a kind in this cycle, or None. Raises LinkError if that followed it."""
        if not self._unused[kind]:
            return None
        index, events = self._unused[kind].popleft(), self.cycle.events
        self._play_to(index + 1)
        if index + 1 < len(events) and events[index + 1].kind is error_kind:
            self._play_to(index + 2)
            raise LinkError(events[index + 1].value)
        return events[index].value

    def answer(self, frames: tuple[Frame, ...]) -> Transfer | None:
        """From this cycle if it can be; else the last answer to the same request, or the first."""
        gist, unused = _gist(frames), self._unused[Kind.SPI_REPLY]
        for index in unused:
            transfer: Transfer = self.cycle.events[index].value
            if isinstance(transfer.outcome, str) or _gist(transfer.frames) == gist:
                unused.remove(index)
                self._play_to(index + 1)
                return transfer
        answers = self._answers[gist]
        later = bisect.bisect(answers, self.cycle.number, key=lambda answer: answer[0])
        return answers[max(later - 1, 0)][1] if answers else None

    def _next_is(self, kind: Kind) -> bool:
        events = self.cycle.events
        return self._played < len(events) and events[self._played].kind is kind

    def _play_to(self, end: int) -> None:
        while self._played < end:
            kind, value = self.cycle.events[self._played]
            self._played += 1
            if kind is Kind.CLOCK:
                self.time_s = value
            elif kind is Kind.COMMAND:
                self.time_s = value[0]
                self._obey(value[1])


def _gist(frames: Sequence[Frame]) -> tuple[bytes, ...]:
    """A request without its wake pulses and pauses."""
    return tuple(frame.data for frame in frames if frame.data)


class _Link:
    def __init__(self, playback: Playback) -> None:
        self._playback = playback

    def close(self) -> None:
        """There is nothing to release."""


class _Clock(_Link):
    def now(self) -> float:
        return self._playback.now()

    async def sleep_until(self, time_s: float) -> None:
        self._playback.obey_due()


class _Spi(_Link):
    async def transfer(self, frames: Sequence[Frame]) -> list[bytes]:
        transfer = self._playback.answer(tuple(frames))
        if transfer is None:
            raise LinkError("the recording has no answer to this SPI request")
        if isinstance(transfer.outcome, str):
            raise LinkError(transfer.outcome)
        replies = filter(None, transfer.outcome)
        return [next(replies) if frame.data else b"" for frame in frames]


class _Can(_Link):
    @property
    def problem(self) -> str | None:
        return self._playback.take(Kind.CAN_PROBLEM) or None

    def send(self, frames: Sequence[CanFrame]) -> None:
        self._playback.take(Kind.CAN_SENT, Kind.CAN_ERROR)

    def receive(self) -> list[CanFrame]:
        return list(self._playback.take(Kind.CAN_RECEIVED) or ())

    def overflow(self) -> str:
        return self._playback.take(Kind.CAN_OVERFLOW) or ""


class _Enable(_Link):
    def set(self, high: bool) -> None:
        self._playback.take(Kind.ENABLE, Kind.ENABLE_ERROR)
