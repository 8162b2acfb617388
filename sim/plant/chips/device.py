"""What every emulated monitor has: a watchdog, result registers and switches."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

Results = list[tuple[slice, list[int]]]  # codes, and the result slots that they go to


@dataclass(slots=True)
class Health:
    """The inside of one chip. Change a field to give its diagnostics something to find."""

    reference_v: float
    die_c: float = 35.0
    analog_supply_v: float = 5.0
    digital_supply_v: float = 3.3
    multiplexer_works: bool = True
    stuck_bits: int = 0  # set in every test pattern
    overlap_error_v: float = 0.0
    sum_error_v: float = 0.0
    keeps_configuration: bool = True


class Device(ABC):
    def __init__(self, health: Health, watchdog_s: float) -> None:
        self.health = health
        self.watchdog_s = watchdog_s
        self.codes: list[int] = []
        self.power_up()

    def power_up(self) -> None:
        self.expires_at_s = self.done_at_s = -math.inf
        self.pending: Results = []
        self.switches = 0  # a bit for each channel
        self.timer_ends_s = -math.inf  # while it runs, discharge outlives the watchdog

    def discharging(self, time_s: float) -> int:
        ends_s = self.expires_at_s if self.timer_ends_s == -math.inf else self.timer_ends_s
        return self.switches if time_s < ends_s else 0

    def begin(self, results: Results, done_at_s: float) -> None:
        """A new conversion abandons one that is still running."""
        self.pending, self.done_at_s = results, done_at_s

    def finish(self) -> None:
        for slots, codes in self.pending:
            self.codes[slots] = codes
        self.pending = []

    @abstractmethod
    def expire(self, time_s: float) -> None:
        """The watchdog has run out."""
