"""Emulates a chain or a shared bus of LTC6803 monitors."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from drivers.monitors.settings import MonitorSettings
from sim.plant.chips.chips import Family, Header
from sim.plant.chips.crc import with_pec8
from sim.plant.chips.device import Device, Health, Results
from sim.plant.chips.pins import Pins

CHANNELS = 12
OFFSET_LIMIT_V = 8e-3  # 0.25 % of a cell
VREF_V = 3.065

WRCFG, RDCFG, RDFLG, RDTMP, CLEAR, PLADC, DAGN, RDDGNR = 1, 2, 0x0C, 0x0E, 0x1D, 0x40, 0x52, 0x54
# The high nibble of a conversion command. The low one picks a channel or a self-test.
STCVAD, STOWAD, STTMPAD, STCVDC, STOWDC = 1, 2, 3, 6, 7
_PATTERNS = {0xE: 0x555, 0xF: 0xAAA}

# Results lie in one list.
CELLS, TEMPERATURES, REFERENCE = slice(0, 12), slice(12, 15), slice(15, 16)
BLANK = 0xFFF
_CELL_READS = {0x04: CELLS, 0x06: slice(0, 4), 0x08: slice(4, 8), 0x0A: slice(8, 12)}
_DEFAULT_CONFIG = bytes.fromhex("E0 00 00 00 00 00")

CLEAR_S = 1e-3
CHANNEL_S = 13e-3 / 12
REFERENCE_UP_S = 8e-3  # with CDC from 5 up, the reference is off between conversions
DAGN_S = 16.4e-3


class Ltc6803Device(Device):
    def __init__(self, rng: np.random.Generator) -> None:
        super().__init__(Health(reference_v=2.5), rng.uniform(1.0, 2.5))

    def power_up(self) -> None:
        super().power_up()
        self.codes = [BLANK] * REFERENCE.stop
        self.config = _DEFAULT_CONFIG

    @property
    def cdc(self) -> int:
        """0 is standby, in which nothing is converted or cleared."""
        return self.config[0] & 0x07

    def expire(self, time_s: float) -> None:
        self.config, self.switches = _DEFAULT_CONFIG, 0

    def read(self, code: int) -> bytes | None:
        if code in _CELL_READS:
            return _packed(self.codes[_CELL_READS[code]])
        if code == RDCFG:
            return bytes([self.config[0] | 0x80]) + self.config[1:]
        if code == RDFLG:
            return self._flags()
        if code == RDTMP:
            return _packed(self.codes[TEMPERATURES])
        if code == RDDGNR:
            failed = not self.health.multiplexer_works
            return (self.codes[REFERENCE.start] | failed << 13).to_bytes(2, "little")
        return None

    def _flags(self) -> bytes:
        masked = int.from_bytes(self.config[2:4], "little") >> 4
        low, high = 512 + (self.config[4] - 31) * 16, 512 + (self.config[5] - 32) * 16
        return sum(
            ((code < low) | (code > high) << 1) << 2 * cell
            for cell, code in enumerate(self.codes[CELLS])
            if not masked >> cell & 1
        ).to_bytes(3, "little")


Devices = Sequence[Ltc6803Device]


class Ltc6803Chips(Family[Ltc6803Device]):
    def __init__(self, settings: MonitorSettings, pins: Pins, rng: np.random.Generator) -> None:
        super().__init__([Ltc6803Device(rng) for _ in settings.channels], settings, pins, rng)

    def _listeners(self, start_s: float, end_s: float, cut_after: int | None) -> Devices:
        return self.devices[:cut_after]

    def _parse(self, start: bytes) -> Header[Ltc6803Device] | None:
        address, first = None, 0
        if start[0] >> 4 == 8 and start[:2] == with_pec8(start[:1]):
            address, first = start[0] & 0x0F, 2
        command = start[first : first + 2]
        if len(command) < 2 or command != with_pec8(command[:1]):
            return None
        return Header(partial(self._execute, command[0]), address, first + 2)

    def _execute(self, code: int, devices: Devices, data: bytes, time_s: float) -> bytes:
        if code == WRCFG:
            self._write(devices, data, time_s)
            return b""
        groups = [group for device in devices if (group := device.read(code))]
        if groups:
            return self._shift_out([with_pec8(group) for group in groups])
        if code != PLADC:
            self._convert(code, devices, time_s)
        return self._poll(devices, len(data), time_s) if data else b""

    def _write(self, devices: Devices, data: bytes, time_s: float) -> None:
        for device, block in self._shift_in(devices, data, 7):
            if block == with_pec8(block[:6]) and device.health.keeps_configuration:
                switches = block[1] | (block[2] & 0x0F) << 8
                if switches != device.switches:
                    self._announce_bleed_change(time_s)
                device.config, device.switches = block[:6], switches

    def _convert(self, code: int, devices: Devices, time_s: float) -> None:
        duration_s, results = self._sample(code, time_s)
        for device, own in zip(self.devices, results, strict=False):
            if device in devices and device.cdc:
                device.begin(own, time_s + duration_s + REFERENCE_UP_S * (device.cdc >= 5))

    def _sample(self, code: int, time_s: float) -> tuple[float, list[Results]]:
        """How long the command takes, and its results for every device."""
        kind, choice = divmod(code, 16)
        if code == CLEAR:
            blank = [(CELLS, [BLANK] * CHANNELS), (TEMPERATURES, [BLANK] * 3)]
            return CLEAR_S, [blank] * len(self.devices)
        if code == DAGN:
            return DAGN_S, [[(REFERENCE, [_code(d.health.reference_v)])] for d in self.devices]
        if kind not in (STCVAD, STOWAD, STTMPAD, STCVDC, STOWDC):
            return 0.0, []
        bank = TEMPERATURES if kind == STTMPAD else CELLS
        size = bank.stop - bank.start
        if choice in _PATTERNS:
            rows = [[_PATTERNS[choice] | d.health.stuck_bits & BLANK] * size for d in self.devices]
        else:
            rows = [[_code(volts) for volts in row] for row in self._input_v(kind, time_s)]
        first, stop = (choice - 1, choice) if 1 <= choice <= size else (0, size)
        slots = slice(bank.start + first, bank.start + stop)
        return CHANNEL_S * (stop - first), [[(slots, row[first:stop])] for row in rows]

    def _input_v(self, kind: int, time_s: float) -> list[list[float]]:
        if kind == STTMPAD:
            external = self._pins.gpio_v(time_s, 2, [VREF_V] * len(self.devices)).tolist()
            die = [(device.health.die_c + 273.15) * 8e-3 for device in self.devices]
            return [[*pins, die_v] for pins, die_v in zip(external, die, strict=True)]
        # The test current pulls down, and returns through the bottom pin, which it lifts.
        pull = -1 if kind in (STOWAD, STOWDC) else 0
        return list(self._pins.measured(self._pins.channel_v(time_s, pull, -pull)).tolist())


def _code(volts: float) -> int:
    return min(max(round(volts / 1.5e-3) + 512, 0), BLANK)


def _packed(codes: list[int]) -> bytes:
    bits = sum(code << 12 * index for index, code in enumerate(codes))
    return bits.to_bytes((12 * len(codes) + 7) // 8, "little")
