"""NTC thermistors, each below a pull-up resistor from the chip's reference."""

import math
from collections.abc import Iterable

import numpy as np

from drivers.arrays import Floats
from drivers.monitors.chip import Chip
from drivers.monitors.settings import MonitorSettings

ZERO_C_K = 273.15
RATED_K = ZERO_C_K + 25

# Nearer a rail than this, the thermistor is shorted or unplugged.
# With the default parts, what lies between is -52 to 223 °C.
RAIL_MARGIN = 0.01

PERIOD_S = 0.45  # under 1 s once rounded up to whole cycles of up to 1 s
# In a cycle this short, thermistors wait for a scan without diagnostics, to keep the deadline.
GRACE_S = 0.12


class Thermistors:
    """One on each of some GPIOs."""

    complete = True  # all are read in the first scan

    def __init__(self, chip: Chip, settings: MonitorSettings) -> None:
        self._chip = chip
        self._settings = settings
        self._gpios = settings.thermistors
        self._scanned_s = self._due_s = -math.inf
        self.forget()

    async def read_due(self, now_s: float, tested: bool) -> None:
        hurried = tested and now_s - self._scanned_s < GRACE_S
        self._scanned_s = now_s
        if now_s < self._due_s + GRACE_S * hurried:
            return
        self.celsius = temperature_c(await self._chip.gpio_fractions(self._gpios), self._settings)
        if not self._chip.bus.silent:
            self._due_s = now_s + PERIOD_S

    def forget(self) -> None:
        self._due_s = -math.inf if self._gpios else math.inf
        self.celsius = np.full(self._settings.devices * len(self._gpios), np.nan)


def temperature_c(fractions: Iterable[float], settings: MonitorSettings) -> Floats:
    """From each pin's voltage as a fraction of the reference, by the beta equation."""
    pullup, beta_k = settings.pullup_ohm / settings.thermistor_ohm, settings.thermistor_beta_k
    return np.array(
        [
            1 / (1 / RATED_K + math.log(fraction / (1 - fraction) * pullup) / beta_k) - ZERO_C_K
            if abs(fraction - 0.5) < 0.5 - RAIL_MARGIN
            else math.nan
            for fraction in fractions
        ]
    )
