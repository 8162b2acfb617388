"""Emulates the LTC3300-1 behind one monitor, bit for bit on their shared chip select."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

Codes = tuple[int, ...]

IDLE, CHARGE = 0, 3  # the two codes between them discharge
NOTHING: Codes = (IDLE,) * 6
START_S = 2e-3
WATCHDOG_S = 0.75, 2.25
LOW_V, LOW_RECOVERY_V = 2.0, 2.07
HIGH_V, HIGH_RECOVERY_V = 5.0, 4.5


@cache
def _with_crc(bits: str) -> bytes:
    """Twelve bits through the datasheet's four-stage shift register."""
    a = b = c = d = 0
    for bit in bits:
        feedback = int(bit) ^ d
        a, b, c, d = feedback, a ^ feedback, b, c
    return int(bits + "".join(str(1 - stage) for stage in (d, c, b, a)), 2).to_bytes(2)


class Balancer:
    """One chip. Set `too_hot` or `secondary_high` to trip it."""

    def __init__(self, watchdog_s: float) -> None:
        self.watchdog_s = watchdog_s
        self.too_hot = self.secondary_high = False
        self._cell_high = False
        self._low = [False] * 7  # its cells, and the next one up
        self.power_up()

    def power_up(self) -> None:
        self.held = self.executed = NOTHING
        self.starts_s = self.expires_s = -math.inf

    def sense(self, cell_v: Sequence[float]) -> None:
        """Its six inputs and the next one up; NaN where there is no cell."""
        self._low = [
            volts < (LOW_RECOVERY_V if low else LOW_V)
            for volts, low in zip(cell_v, self._low, strict=True)
        ]
        limit_v = HIGH_RECOVERY_V if self._cell_high else HIGH_V
        self._cell_high = any(volts > limit_v for volts in cell_v[:6])

    def switching(self) -> Codes:
        """What runs from `starts_s` to `expires_s`."""
        if self.too_hot or self.secondary_high or self._cell_high:
            return NOTHING
        if not any(self._low):
            return self.executed
        # The next cell up supplies a balancer's gate driver.
        return tuple(c * (not any(self._low[k : k + 2])) for k, c in enumerate(self.executed))

    def running(self, time_s: float) -> Codes:
        return self.switching() if self.starts_s <= time_s < self.expires_s else NOTHING

    def feed(self, time_s: float) -> None:
        if time_s < self.expires_s:
            self.expires_s = time_s + self.watchdog_s

    def execute(self, time_s: float) -> None:
        if self.held != self.executed or time_s >= self.expires_s:
            self.executed, self.starts_s = self.held, time_s + START_S
        self.expires_s = time_s + self.watchdog_s

    def latch(self, word: bytes) -> None:
        bits = f"{int.from_bytes(word):016b}"
        valid = word == _with_crc(bits[:12])
        self.held = tuple(int(bits[at : at + 2], 2) for at in range(0, 12, 2)) if valid else NOTHING

    def held_word(self) -> bytes:
        return _with_crc("".join(f"{code:02b}" for code in self.held))

    def status_word(self, time_s: float, paused: bool) -> bytes:
        if time_s >= self.expires_s or self.executed == NOTHING:
            return _with_crc("0" * 12)
        gates = [code != IDLE and not paused for code in self.running(time_s)]
        flags = [not bad for bad in (self._cell_high, self.secondary_high, self.too_hot)]
        return _with_crc("".join(str(int(bit)) for bit in gates + flags) + "000")


class Stack:
    """The chips that have a supply, from the lowest.

    A `silent` stack is cut off from its monitor. A `stuck` one answers, but runs on as it was,
    with no watchdog. `paused` is its WDT pins pulled high, which stops even that.
    """

    def __init__(self, chips: int, rng: np.random.Generator) -> None:
        self.chips = [Balancer(rng.uniform(*WATCHDOG_S)) for _ in range(chips)]
        self.before_change: Callable[[float], None] = lambda time_s: None
        self.silent = self.paused = self.stuck = False
        self._heard: bytearray | None = None  # since chip select fell
        self._answer = b""

    def running(self, time_s: float) -> list[Codes]:
        return [NOTHING if self.paused else chip.running(time_s) for chip in self.chips]

    def stick(self, stuck: bool, time_s: float) -> None:
        self.stuck = stuck
        for chip in self.chips:
            if time_s < chip.expires_s:
                chip.expires_s = math.inf if stuck else time_s + chip.watchdog_s

    def power_up(self) -> None:
        self._heard = None
        for chip in self.chips if not self.stuck else ():
            chip.power_up()

    def shift(self, byte: int, time_s: float) -> int:
        """One byte with chip select low. Returns what was on the data line, which is shared."""
        if self.silent:
            return byte
        if self._heard is None:
            self._heard, self._answer = bytearray([byte]), self._obey(byte, time_s)
            return byte
        self._heard.append(byte)
        place = len(self._heard) - 2
        return byte & self._answer[place] if place < len(self._answer) else byte

    def deselect(self) -> None:
        heard, self._heard = self._heard, None
        if not heard or heard[0] != 0b10101_00_1:
            return
        data = bytes(heard[1:])
        for depth, chip in enumerate(self.chips):
            end = len(data) - 2 * depth  # the last word stays in the lowest chip
            chip.latch(data[end - 2 : end] if end >= 2 and len(data) % 2 == 0 else bytes(2))

    def _obey(self, command: int, time_s: float) -> bytes:
        odd, ours, verb = command.bit_count() % 2, command >> 3 == 0b10101, command >> 1 & 0b11
        if not self.stuck and (odd or (ours and verb == 0b11)):
            self.before_change(time_s)
        for chip in self.chips if not self.stuck else ():
            if odd:
                chip.expires_s = min(chip.expires_s, time_s)
            elif ours:
                (chip.execute if verb == 0b11 else chip.feed)(time_s)
        if odd or not ours:
            return b""
        if verb == 0b01:
            return b"".join(chip.held_word() for chip in self.chips)
        if verb == 0b10:
            return b"".join(chip.status_word(time_s, self.paused) for chip in self.chips)
        return b""
