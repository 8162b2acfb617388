"""What the daemon asks of any monitor chip, and what it gets back."""

from dataclasses import dataclass
from enum import Enum
from typing import Protocol

from drivers.arrays import Bools, Floats
from drivers.monitors.bus import Bus


class Problem(Enum):
    NO_ANSWER = "no-answer"  # link down, chain cut short, or PEC errors beyond the retries
    CONFIG_LOST = "config-lost"  # the configuration does not read back, even when rewritten
    OPEN_WIRE = "open-wire"
    SELF_TEST = "self-test"  # ADC pattern, overlap, multiplexer, reference, supply, sum of cells
    DIE_HOT = "die-hot"
    STALE = "stale"  # of a BMS's feed


@dataclass(frozen=True, slots=True)
class Finding:
    problem: Problem
    detail: str  # in a builder's words: "chain ends after device 2", "tap 5 open"


@dataclass(frozen=True, slots=True)
class Scan:
    """One look at the pack. NaN marks a value that failed a check."""

    time_s: float  # when the cells were sampled
    cell_v: Floats  # always from this scan
    temperature_c: Floats  # per thermistor, from the last attempt; empty before the first
    hall_v: float  # the GPIO that carries a Hall sensor, sampled with the cells; else NaN
    findings: tuple[Finding, ...]  # each stands until its test passes again
    diagnosed: bool  # every diagnostic has run, and every thermistor has had its turn
    retries: int
    bleeding_v: Floats | None = None  # now and then, just before the discharge switches opened


class Monitor(Protocol):
    bus: Bus  # shared with the balancers that sit behind the monitors
    paused_s: float  # for how long the last scan held the discharge switches open

    async def scan(self) -> Scan:
        """Measure every cell, and do whatever housekeeping is due. Never raises for the bus."""

    async def bleed(self, cells: Bools) -> None:
        """Set the chips' discharge switches. They open during each scan's measurement."""
