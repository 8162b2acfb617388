"""The twelve thermistors of a DC2100B, which reach GPIO2 in turn through two LTC1380.

Each needs 0.6 s to settle. The multiplexers' frames are clocked at 200 kHz, whatever `spi.speed_hz`
is. GPIO1 is held low, as two other drivers do; why is not known.
"""

import math

import numpy as np

from drivers.arrays import Floats
from drivers.monitors.chip import Chip
from drivers.monitors.comm import Comm
from drivers.monitors.settings import MULTIPLEXED_GPIO, MonitorSettings
from drivers.monitors.thermistors import temperature_c

ADDRESS_BYTES = 0x90, 0x92
INPUTS = 8
ON, OFF = 0x08, 0xF7
SETTLING_S = 0.595  # the vendor's 600 ms, less what a cycle may come early
LONGEST_TURN_S = 2.0  # a sweep that is slower than this for each thermistor has been interrupted


class MultiplexedThermistors:
    def __init__(self, chip: Chip, settings: MonitorSettings) -> None:
        self._chip = chip
        self._settings = settings
        self._comm = Comm(chip.bus, settings.addresses)
        self._celsius = np.full((settings.devices, len(settings.thermistors)), np.nan)
        self._read_s = [-math.inf] * len(settings.thermistors)
        self._turn = 0
        self._selected: list[bool] = []  # by device; empty while nothing is settling
        self._settled_s = -math.inf
        self._second_look = False
        self.complete = False

    @property
    def celsius(self) -> Floats:
        """Empty until a sweep is complete, as one that has not had its turn is not lost."""
        return self._celsius.flatten() if self.complete else np.empty(0)

    async def read_due(self, now_s: float, tested: bool) -> None:
        if self._chip.bus.silent:
            self.forget()
        elif now_s >= self._settled_s:
            if self._selected:
                await self._read(now_s)
            await self._select(self._settings.thermistors[self._turn])
            self._settled_s = now_s + SETTLING_S
        self.complete = now_s - min(self._read_s) < LONGEST_TURN_S * (len(self._read_s) + 1)

    def forget(self) -> None:
        self._selected = []

    async def _read(self, now_s: float) -> None:
        fractions = await self._chip.gpio_fractions([MULTIPLEXED_GPIO])
        celsius = np.where(self._selected, temperature_c(fractions, self._settings), np.nan)
        # A bad reading stands for a whole sweep, so a reset or a lost frame must not cause one.
        first = self._read_s[self._turn] == -math.inf
        lost = np.isnan(celsius) & (first | ~np.isnan(self._celsius[:, self._turn]))
        self._second_look = bool(lost.any()) and not self._second_look
        if not (self._second_look or self._chip.bus.silent):
            self._celsius[:, self._turn], self._read_s[self._turn] = celsius, now_s
            self._turn = (self._turn + 1) % len(self._read_s)

    async def _select(self, thermistor: int) -> None:
        mux, channel = divmod(thermistor - 1, INPUTS)
        other_off = await self._comm.i2c_write(bytes([ADDRESS_BYTES[1 - mux], OFF]))
        own_on = await self._comm.i2c_write(bytes([ADDRESS_BYTES[mux], ON + channel]))
        self._selected = [off and on for off, on in zip(other_off, own_on, strict=True)]
