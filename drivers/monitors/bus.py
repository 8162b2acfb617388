"""Reads, writes and conversions that hold up on a noisy wire.

The chips acknowledge nothing and ignore a damaged command. So a write counts once it reads back,
and a result counts only if its register was seen to be blank before the conversion began.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools
from drivers.clock import Clock
from drivers.monitors.framing import Frames, Framing, Query, side_by_side
from drivers.monitors.pec import Bytes
from drivers.spi.link import SpiLink, wire_time_s

# With one bit in 1,000 flipped, about one block in ten and one command in thirty is lost.
READ_ATTEMPTS = 10
CONVERSION_ATTEMPTS = 6

WATCHDOG_S = 1.5  # a chip may be asleep after 1.8 s without a command
REFERENCE_UP_S = 4.4e-3  # tREFUP
TIME_MARGIN = 1.1  # a conversion can take 6 % longer than is typical

Devices = frozenset[int]
NO_DEVICES: Devices = frozenset()
Step = tuple[int, float]  # a command code, and the time that the command typically takes


class Unanswered(Exception):
    """A test lacks some device's results, so it has neither passed nor failed."""


class Reading(NamedTuple):
    data: Bytes  # a row for each device, with the groups side by side
    failed: Devices  # their rows mean nothing
    time_s: float  # the conversion began no earlier

    def complete(self) -> Bytes:
        if self.failed:
            raise Unanswered
        return self.data


@dataclass(frozen=True, slots=True)
class Clearing:
    """Commands that blank some results, and the reads that prove it."""

    frames: Frames
    proof: Query
    blank: bytes  # the payload of the proof when all is well

    def unproven(self, replies: Sequence[bytes]) -> Devices:
        """The devices that may still hold older results, from a transfer that began here."""
        replies = replies[len(self.frames) : len(self.frames) + len(self.proof.frames)]
        if self.proof.payload(replies) == self.blank:
            return NO_DEVICES
        blank = np.ndarray(self.proof.shape, np.uint8, self.blank)
        return failing((self.proof.blocks(replies) == blank).swapaxes(0, 1))


@dataclass(frozen=True, slots=True)
class Conversion:
    clearing: Clearing | None
    start: Frames  # with the pauses in which the chips convert
    results: Query
    unfinished: Callable[[Bytes], Devices]  # from a reading's data
    frames: Frames  # all of it, from the clearing to the results
    lead_s: float  # from the first frame to the last conversion, on the fastest wire


class Bus:
    def __init__(self, framing: Framing, link: SpiLink, clock: Clock) -> None:
        self.framing = framing
        self.silent = NO_DEVICES  # they failed the last read, and get no retries until heard again
        self.retries = 0
        self._link = link
        self._clock = clock
        self._awake_until_s = -math.inf
        self._configuration: Frames = ()

    def clearing(self, steps: Sequence[Step], proof: Query) -> Clearing:
        groups, devices, block_bytes = proof.shape
        pec = self.framing.pec
        blank = pec.seal(b"\xff" * (block_bytes - pec.size)) * groups * devices
        return Clearing(self._in_turn(steps), proof, blank)

    def conversion(
        self,
        clearing: Clearing | None,
        steps: Sequence[Step],
        results: Query,
        unfinished: Callable[[Bytes], Devices],
    ) -> Conversion:
        """Build the frames once, for `convert` to send many times."""
        start = self._in_turn(steps)
        clears = clearing.frames + clearing.proof.frames if clearing else ()
        lead = self.framing.wake_from_idle + clears + self._in_turn(steps[:-1])
        lead_s = sum(wire_time_s(frame.data) + frame.pause_s for frame in lead)
        frames = clears + start + results.frames
        return Conversion(clearing, start, results, unfinished, frames, lead_s)

    async def configure(
        self, writes: Frames, readback: Query, matches: Callable[[Bytes], Bools]
    ) -> Devices:
        """Returns the devices that are not known to hold the configuration."""
        self._configuration = writes
        _, failed = await self._read(readback, writes, matches)
        return failed

    async def convert(self, conversion: Conversion) -> Reading:
        """A device that answers but never finishes is not `failed`: its results stay blank.

        On a sound wire this is one transfer, so the link times the conversion, not Python.
        """
        results = conversion.results
        for attempt in range(CONVERSION_ATTEMPTS):
            if attempt:
                # The command was lost, or a reset took the configuration and the reference.
                self.retries += 1
                await self._transfer(self._configuration)
                await self.wait(REFERENCE_UP_S)
            time_s = self._clock.now() + conversion.lead_s
            replies = await self._transfer(conversion.frames)
            clearing = conversion.clearing
            uncleared = clearing.unproven(replies) if clearing else NO_DEVICES
            if clearing and not uncleared <= self.silent:
                # Begin again, and this time go on only once each device has been seen blank.
                self.retries += 1
                _, uncleared = await self._read(clearing.proof, clearing.frames, _blank)
                time_s = self._clock.now()
                replies = await self._transfer(conversion.start + results.frames)
            if (intact := results.intact_data(replies)) is not None:
                data, failed, self.silent = intact, NO_DEVICES, NO_DEVICES
            else:
                data, failed = await self._read(results, replies=replies)
            if (uncleared | conversion.unfinished(data)) <= self.silent:
                break
        return Reading(data, failed | uncleared, time_s)

    async def relay(self, frames: Frames) -> list[bytes]:
        """Frames for what lies behind the monitors. The caller checks the replies."""
        return await self._transfer(frames)

    async def wait(self, duration_s: float) -> None:
        await self._clock.sleep_until(self._clock.now() + duration_s)

    async def _read(
        self,
        query: Query,
        first: Frames = (),
        accept: Callable[[Bytes], Bools] | None = None,
        replies: Sequence[bytes] = (),
    ) -> tuple[Bytes, Devices]:
        """Send `first` and read, until each block has arrived intact and passed `accept`.

        `replies` stands in for the first attempt. Returns the data and the devices that failed.
        """
        frames = first + query.frames
        data, intact, good = self._judge(query, replies or await self._transfer(frames), accept)
        failed = failing(good.T)
        for attempt in range(1, READ_ATTEMPTS):
            if not failed or failed <= self.silent & failing(intact.sum(axis=0) > 0):
                break
            self.retries += 1
            if attempt == 1:
                self._awake_until_s = -math.inf  # a chip that was reset is asleep
            again, new_intact, new_good = self._judge(query, await self._transfer(frames), accept)
            data = np.where(good[..., np.newaxis], data, again)
            intact, good = intact | new_intact, good | new_good
            failed = failing(good.T)
        self.silent = failing(intact.T) if failed else NO_DEVICES
        return side_by_side(data), failed

    def _judge(
        self, query: Query, replies: Sequence[bytes], accept: Callable[[Bytes], Bools] | None
    ) -> tuple[Bytes, Bools, Bools]:
        """The query's replies come last. Returns the data, and which blocks are intact and good."""
        blocks = query.blocks(replies[-len(query.frames) :])
        data = blocks[..., : -self.framing.pec.size]
        intact = self.framing.pec.passes(blocks)
        return data, intact, intact & accept(data) if accept else intact

    async def _transfer(self, frames: Frames) -> list[bytes]:
        now_s = self._clock.now()
        awake = now_s < self._awake_until_s
        pulses = self.framing.wake_from_idle if awake else self.framing.wake_from_sleep
        replies = await self._link.transfer(pulses + frames)
        self._awake_until_s = now_s + WATCHDOG_S
        return replies[len(pulses) :]

    def _in_turn(self, steps: Sequence[Step]) -> Frames:
        return tuple(
            frame
            for code, time_s in steps
            for frame in self.framing.broadcast(code, time_s * TIME_MARGIN)
        )


def _blank(data: Bytes) -> Bools:
    blank: Bools = np.all(data == 0xFF, axis=-1)
    return blank


def failing(verdicts: Bools) -> Devices:
    """The devices whose row holds a False."""
    if np.count_nonzero(verdicts) == verdicts.size:
        return NO_DEVICES
    return frozenset(np.nonzero(~verdicts)[0].tolist())
