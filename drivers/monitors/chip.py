"""What the monitor asks of a chip family."""

import math
from collections.abc import Awaitable, Callable, Sequence
from typing import Protocol

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.monitors.bus import Bus, Devices, Reading, failing
from drivers.monitors.interface import Finding, Problem
from drivers.monitors.settings import MonitorSettings

Findings = tuple[Finding, ...]
SelfTest = Callable[[], Awaitable[Findings]]  # raises Unanswered

COLLAPSED_V = 0.01  # the datasheets ask for exactly 0, which noise would spoil
DIE_LIMIT_C = 100.0  # well short of the thermal shutdown near 150 °C


class Chip(Protocol):
    """Arrays of cells hold the fitted cells only, from the negative end of the pack."""

    bus: Bus
    self_tests: Sequence[SelfTest]

    async def configure(self, bleeding: Bools) -> Devices:
        """Write the configuration. Returns the devices from which it did not read back."""

    async def measure(self) -> tuple[float, Floats, float]:
        """The time of sampling, the cell voltages and the Hall sensor's voltage."""

    async def bleeding_v(self) -> Floats:
        """The cell voltages, with the discharge switches left as they are."""

    async def gpio_fractions(self, gpios: Sequence[int]) -> list[float]:
        """Device by device, these GPIOs as fractions of the reference that feeds thermistors."""

    async def open_taps(self) -> Bools:
        """A verdict on every tap, from 0 to the number of cells. Raises Unanswered."""


def open_wire_runs(settings: MonitorSettings) -> int:
    """The test current needs one more conversion for each 10 nF that it has to charge."""
    return 1 + math.ceil(settings.filter_nf / 10)


def known(values: Floats, reading: Reading) -> Floats:
    """Blank the rows of the devices that failed."""
    if reading.failed:
        values[list(reading.failed)] = np.nan
    return values


def unless(healthy: Bools, complaint: str, problem: Problem = Problem.SELF_TEST) -> Findings:
    """A finding for each device whose row holds a False."""
    devices = sorted(failing(healthy))
    return tuple([Finding(problem, f"device {device + 1}: {complaint}") for device in devices])


def within(values: Floats, low: float, high: float) -> Bools:
    return (values >= low) & (values <= high)


def hot_dies(die_c: Floats) -> Findings:
    return unless(~(die_c > DIE_LIMIT_C), f"die above {DIE_LIMIT_C:.0f} °C", Problem.DIE_HOT)
