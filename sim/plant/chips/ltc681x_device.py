"""The registers of one LTC6804, LTC6811, LTC6812 or LTC6813."""

import bisect
import math
import struct
from collections.abc import Sequence

import numpy as np

from sim.plant.chips.device import Device, Health, Results
from sim.plant.chips.ltc681x_commands import Model
from sim.plant.chips.master import Master

# Results lie in one list, three slots to a register group.
CELLS, AUX, STATUS = slice(0, 18), slice(18, 28), slice(30, 34)
BLANK = 0xFFFF
_GROUPS = ("CVA", "CVB", "CVC", "CVD", "CVE", "CVF", "AUXA", "AUXB", "AUXC")
# The reads that return nothing but results, and the first slot that they return.
RESULT_READS = {f"RD{group}": 3 * n for n, group in enumerate(_GROUPS)} | {"RDSTATA": 30}
_THREE_CODES = struct.Struct("<3H")

_DEFAULTS = {
    "CFGA": bytes.fromhex("F8 00 00 00 00 00"),
    "CFGB": bytes.fromhex("0F 00 00 00 00 00"),
    "PWM": bytes.fromhex("FF FF FF FF FF FF"),
    "PSB": bytes.fromhex("FF FF FF 00 00 00"),
    "SCTRL": bytes(6),
    "COMM": bytes(6),
}
_TIMER_MINUTES = (0, 0.5, 1, 2, 3, 4, 5, 10, 15, 20, 30, 40, 60, 75, 90, 120)
_REVISION = 1

SHORTEST_IDLE_S = 4.3e-3
REFERENCE_UP_S = 3.5e-3
LOGIC_HIGH_V = 2.7


class Ltc681xDevice(Device):
    """Its DTEN pin is high, the worst case: a driver that sets DCTO leaves discharge running."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self._model = model
        self.master = Master(pulses_select=model.generation > 0)
        self.gpio_v = [0.0] * model.gpios  # as last converted
        self.idle_s = rng.uniform(SHORTEST_IDLE_S, 6.7e-3)
        health = Health(reference_v=3.0 + rng.uniform(-2e-3, 2e-3))
        super().__init__(health, rng.uniform(1.8, 2.2))

    def power_up(self) -> None:
        super().power_up()
        self.master.power_up()
        self.ready_at_s = self.idle_at_s = -math.inf  # of the serial port
        self.codes = [BLANK] * 36
        self.registers = dict(_DEFAULTS)
        self.muted = False
        self.multiplexer_failed = True
        self.thermal_shutdown = False
        self._compared: list[int] | None = None  # the cell results behind the UV and OV flags
        self._reference_up_s = math.inf

    @property
    def adcopt(self) -> int:
        return self.registers["CFGA"][0] & 1

    @property
    def released_gpios(self) -> int:
        """A bit for each GPIO whose pull-down is off."""
        return self.registers["CFGA"][0] >> 3 | (self.registers["CFGB"][0] & 0x0F) << 5

    def discharging(self, time_s: float) -> int:
        return 0 if self.muted else super().discharging(time_s)

    def convert(self, results: Results, time_s: float, durations_s: Sequence[float]) -> None:
        """`durations_s` is indexed by ADCOPT."""
        if time_s < self._reference_up_s:
            time_s = min(self._reference_up_s, time_s + REFERENCE_UP_S)
        self.begin(results, time_s + durations_s[self.adcopt])

    def finish(self) -> None:
        for slots, codes in self.pending:
            self.codes[slots] = codes
            if slots.start < AUX.start:
                self._compared = self.codes[: self._model.channels]
        self.pending = []

    def expire(self, time_s: float) -> None:
        a, b = self.registers["CFGA"], self.registers["CFGB"]
        self.registers = dict(_DEFAULTS)
        self._reference_up_s = math.inf
        self.master.release()
        if time_s < self.timer_ends_s:
            self.registers["CFGA"] = _DEFAULTS["CFGA"][:4] + a[4:]
            self.registers["CFGB"] = bytes([b[0] | 0x0F]) + b[1:]
        else:
            self.switches, self.timer_ends_s, self.muted = 0, -math.inf, False
            self.codes, self.pending = [BLANK] * len(self.codes), []

    def relay(self, clocks: int, time_s: float) -> None:
        """The master needs the pull-downs of GPIO3 to GPIO5 off."""
        if self.released_gpios & 0b11100 == 0b11100:
            self.registers["COMM"] = self.master.play(self.registers["COMM"], clocks, time_s)

    def clear(self, bank: slice) -> None:
        self.codes[bank] = [BLANK] * (bank.stop - bank.start)
        if bank is STATUS:
            self._compared = None
            self.multiplexer_failed = self.thermal_shutdown = True

    def switches_after(self, group: str, data: bytes) -> int:
        if group == "CFGA":
            return self.switches & ~0xFFF | data[4] | (data[5] & 0x0F) << 8
        if group == "CFGB":
            upper = (data[0] >> 4 | (data[1] & 0x03) << 4) << 12
            return self.switches & 0xFFF | upper & (1 << self._model.channels) - 1
        return self.switches

    def write(self, group: str, data: bytes, time_s: float) -> None:
        self.switches = self.switches_after(group, data)
        self.registers[group] = data
        if group == "CFGA":
            refon, minutes = data[0] & 0x04, _TIMER_MINUTES[data[5] >> 4]
            up_s = min(self._reference_up_s, time_s + REFERENCE_UP_S)
            self._reference_up_s = up_s if refon else math.inf
            self.timer_ends_s = time_s + 60 * minutes if minutes else -math.inf

    def read(self, group: str, time_s: float) -> bytes:
        match group:
            case "CFGA":
                return self._config_a(time_s)
            case "CFGB":
                b = self.registers[group]
                levels = self._gpio_levels() >> 5
                return bytes([b[0] & 0xF0 | levels, b[1] & 0x7F | self.muted << 7, 0, 0, 0, 0])
            case "AUXD":
                return _THREE_CODES.pack(self.codes[27], BLANK, 0xF000 | self._flags() >> 24)
            case "STATB":
                last = _REVISION << 4 | self.multiplexer_failed << 1 | self.thermal_shutdown
                self.thermal_shutdown = False
                flags = self._flags() & 0xFF_FFFF | last << 24
                return struct.pack("<HI", self.codes[33], flags)
        return self.registers[group]

    def _config_a(self, time_s: float) -> bytes:
        a = self.registers["CFGA"]
        first = (self._gpio_levels() & 0x1F) << 3 | a[0] & 0x05 | 0x02
        timer = bisect.bisect_left(_TIMER_MINUTES, (self.timer_ends_s - time_s) / 60)
        return bytes([first, *a[1:5], timer << 4 | a[5] & 0x0F])

    def _gpio_levels(self) -> int:
        high = sum(1 << pin for pin, volts in enumerate(self.gpio_v) if volts >= LOGIC_HIGH_V)
        return high & self.released_gpios

    def _flags(self) -> int:
        """Two bits for each cell: undervoltage, then overvoltage."""
        if self._compared is None:
            return (1 << 36) - 1
        thresholds = int.from_bytes(self.registers["CFGA"][1:4], "little")
        low, high = ((thresholds & 0xFFF) + 1) * 16, (thresholds >> 12) * 16
        return sum(
            ((code < low) | (code > high) << 1) << 2 * cell
            for cell, code in enumerate(self._compared)
        )
