"""Two LTC3300-1 behind each monitor. A cell's balancer has the number of its monitor input.

Every valid command byte feeds the chips' watchdog, so each method here extends their lease.

A word is written, read back and only then executed, and the gate bits must match it. They show no
direction, so a balancer is stopped before it turns round. A stop is a suspend, sent twice, and then
the idle word, so that no old word can run.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import count

import numpy as np

from drivers.arrays import Bools, Ints
from drivers.ltc3300 import codec
from drivers.ltc3300.codec import CHIP_CELLS, Command, Status
from drivers.monitors.bus import Bus
from drivers.monitors.comm import Comm, Messages
from drivers.monitors.settings import MonitorSettings

CHIPS = 2
FEWEST_CELLS = 3
MONITORS = ("ltc6804", "ltc6811")
MASTER_GPIOS = {3, 4, 5}
START_S = 2.5e-3  # switching begins about 2 ms after an execute
COMPLAINTS = "a cell above 5 V", "too high a voltage on its secondary", "a die above 155 °C"

Words = tuple[bytes, ...]  # of one board, from the lower chip up


@dataclass(frozen=True, slots=True)
class Report:
    heard: Bools  # per cell
    running: Bools
    silent: list[int]  # boards, from 0
    complaints: list[str]


def check_wiring(settings: MonitorSettings, hall_gpio: int | None) -> None:
    """Raises ValueError unless LTC3300-1 can sit behind these monitors."""
    if settings.chip not in MONITORS:
        raise ValueError(f"ltc3300 needs monitor.chip to be {' or '.join(MONITORS)}")
    if taken := MASTER_GPIOS & {*settings.thermistor_gpios, hall_gpio}:
        raise ValueError(
            f"GPIO {min(taken)} carries the LTC3300's bus; move its sensor to GPIO 1 or 2"
        )
    for device, used in enumerate(settings.channels, start=1):
        for chip in range(CHIPS):
            top = CHIP_CELLS * (chip + 1)
            own = [channel for channel in used if top - CHIP_CELLS < channel <= top]
            if (own or not chip) and (len(own) < FEWEST_CELLS or own[0] + len(own) - 1 != top):
                raise ValueError(
                    f"an LTC3300-1 takes 3 to 6 cells on its highest inputs, but device {device} "
                    f"has {own} of inputs {top - 5} to {top}; rewire, and correct monitor.channels"
                )


class Ltc3300:
    """Each method raises LinkError."""

    def __init__(self, settings: MonitorSettings, bus: Bus) -> None:
        self._bus = bus
        self._comm = Comm(bus, settings.addresses)
        self._boards = settings.devices
        self._fitted = settings.device_of_cell, settings.channel_of_cell
        # A chip with no cells has no supply, and never answers.
        self._powered = [1 + (used[-1] > CHIP_CELLS) for used in settings.channels]

    async def load(self, actions: Ints) -> list[int]:
        """Write an `Action` for each cell. Returns the boards from which it did not read back."""
        words = self._words(actions)
        done = [False] * self._boards
        for attempt in count():
            await self._comm.spi_write(_only(map(_write, words), done))
            for board, held in enumerate(await self._read(Command.READ_BACK, done)):
                done[board] |= held == words[board][: self._powered[board]]
            if not self._comm.worth_repeating(done, attempt):
                break
        return [board for board, ok in enumerate(done) if not ok]

    async def execute(self) -> None:
        """Only after `load` has succeeded on every board: a lost round can leave any word."""
        await self._command(Command.EXECUTE)
        await self._bus.wait(START_S)

    async def suspend(self) -> None:
        """Twice, as nothing shows whether the first was heard."""
        await self._command(Command.SUSPEND)
        await self._command(Command.SUSPEND)

    async def statuses(self) -> list[tuple[Status, ...] | None]:
        """For each board, those of its chips that have cells, or None if one does not answer."""
        found: list[tuple[Status, ...] | None] = [None] * self._boards
        done = [False] * self._boards
        for attempt in count():
            for board, words in enumerate(await self._read(Command.READ_STATUS, done)):
                if words and (chips := _statuses(words)):
                    found[board], done[board] = chips, True
            if not self._comm.worth_repeating(done, attempt):
                break
        return found

    async def report(self) -> Report:
        statuses = await self.statuses()
        running, complaints = np.zeros((self._boards, CHIPS, CHIP_CELLS), bool), []
        for board, chips in enumerate(statuses):
            for chip, (gates, *flags) in enumerate(chips or ()):
                running[board, chip] = gates
                # An idle chip clears all three flags.
                complaints += [
                    f"the {('lower', 'upper')[chip]} LTC3300 of monitor {board + 1} reports {text}"
                    for text, ok in zip(COMPLAINTS, flags, strict=True)
                    if any(flags) and not ok
                ]
        return Report(
            heard=np.array([chips is not None for chips in statuses])[self._fitted[0]],
            running=running.reshape(self._boards, -1)[self._fitted],
            silent=[board for board, chips in enumerate(statuses) if chips is None],
            complaints=complaints,
        )

    def _words(self, actions: Ints) -> list[Words]:
        codes = np.zeros((self._boards, CHIPS * CHIP_CELLS), np.intp)
        codes[self._fitted] = actions
        chips = codes.reshape(self._boards, CHIPS, CHIP_CELLS).tolist()
        return [tuple(map(codec.balance_word, board)) for board in chips]

    async def _command(self, command: Command) -> None:
        await self._comm.spi_write((bytes([command]),) * self._boards)

    async def _read(self, command: Command, skipped: Sequence[bool]) -> list[Words | None]:
        asking = bytes([command]) + b"\xff\xff" * CHIPS
        replies = await self._comm.spi_read(_only([asking] * self._boards, skipped))
        return [
            tuple(reply[2 * chip : 2 * chip + 2] for chip in range(powered)) if reply else None
            for reply, powered in zip(replies, self._powered, strict=True)
        ]


def _write(words: Words) -> bytes:
    return bytes([Command.WRITE]) + b"".join(reversed(words))


def _only(messages: Iterable[bytes], skipped: Sequence[bool]) -> Messages:
    return tuple(b"" if skip else text for text, skip in zip(messages, skipped, strict=True))


@lru_cache(maxsize=256)
def _statuses(words: Words) -> tuple[Status, ...] | None:
    chips = tuple(status for word in words if (status := codec.status(word)))
    return chips if len(chips) == len(words) else None
