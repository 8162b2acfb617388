"""Measurements and diagnostics of the LTC6803."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.arrays import Bools, Floats, Ints
from drivers.clock import Clock
from drivers.monitors import ltc6803_codec as codec
from drivers.monitors.bus import Bus, Conversion, Devices, failing
from drivers.monitors.chip import (
    COLLAPSED_V,
    Findings,
    SelfTest,
    hot_dies,
    known,
    open_wire_runs,
    unless,
    within,
)
from drivers.monitors.framing import Framing
from drivers.monitors.ltc6803_codec import Command
from drivers.monitors.pec import Bytes
from drivers.monitors.settings import MonitorSettings
from drivers.spi.link import SpiLink

CLEAR_S = 1e-3
CELLS_S = 15e-3  # 13 ms is typical, and the spread is wider than on the later parts
TEMPERATURES_S = 4e-3
DIAGNOSTICS_S = 17e-3

VREF_V = 3.065  # nominal, as the chip cannot measure it
OPEN_WIRE_V = 0.2


class Ltc6803:
    def __init__(
        self, settings: MonitorSettings, link: SpiLink, clock: Clock, hall_gpio: int | None
    ) -> None:
        self.bus = bus = Bus(Framing(codec.DIALECT, settings), link, clock)
        self.self_tests: Sequence[SelfTest] = (
            self._test_die,
            self._test_reference_and_multiplexer,
            self._test_patterns,
        )
        self._fitted = settings.device_of_cell, settings.channel_of_cell
        self._hall_gpio = hall_gpio
        query = bus.framing.query
        self._readback = query([Command.RDCFG])
        self._cells = self._cell_conversion(Command.STCVAD)
        self._bleeding = self._cell_conversion(Command.STCVDC)
        self._pulled_down = self._cell_conversion(Command.STOWAD, open_wire_runs(settings))
        self._patterns = {
            pattern: self._cell_conversion(command) for command, pattern in codec.PATTERNS.items()
        }
        # Every scan's CLEAR blanks these too, so a lost command cannot repeat an earlier scan's.
        self._temperatures = bus.conversion(
            None,
            [(Command.STTMPAD, TEMPERATURES_S)],
            query([Command.RDTMP], codec.TEMPERATURE_BYTES),
            _last_code_unwritten,
        )
        # Nothing is known to clear this group, so a lost command repeats the last result.
        self._diagnostics = bus.conversion(
            None,
            [(Command.DAGN, DIAGNOSTICS_S)],
            query([Command.RDDGNR], codec.DIAGNOSTIC_BYTES),
            _last_code_unwritten,
        )

    async def configure(self, bleeding: Bools) -> Devices:
        switches = np.zeros((self.bus.framing.devices, 12), bool)
        switches[self._fitted] = bleeding
        group = codec.configuration(switches)
        return await self.bus.configure(
            self.bus.framing.write(Command.WRCFG, group),
            self._readback,
            lambda data: ((data ^ group) & codec.CONFIG_MASK).max(axis=-1) == 0,
        )

    async def measure(self) -> tuple[float, Floats, float]:
        reading = await self.bus.convert(self._cells)
        cell_v = known(codec.volts(_agreed_codes(reading.data)), reading)[self._fitted]
        hall_v = math.nan
        if self._hall_gpio is not None:
            hall_v = float((await self._external_v())[0, self._hall_gpio - 1])
        return reading.time_s, cell_v, hall_v

    async def bleeding_v(self) -> Floats:
        reading = await self.bus.convert(self._bleeding)
        return known(codec.volts(_agreed_codes(reading.data)), reading)[self._fitted]

    async def gpio_fractions(self, gpios: Sequence[int]) -> list[float]:
        rows = (await self._external_v()).tolist()
        return [volts[gpio - 1] / VREF_V for volts in rows for gpio in gpios]

    async def open_taps(self) -> Bools:
        """The test current drags a loose pin down: the cell below collapses, the next rises."""
        plain_v, down_v = [
            codec.volts(await self._cell_codes(conversion))[self._fitted]
            for conversion in (self._cells, self._pulled_down)
        ]
        taps = np.zeros(len(down_v) + 1, bool)
        collapsed = down_v < COLLAPSED_V
        beyond_full_scale = np.isnan(down_v) & collapsed.any()
        taps[:-1] = (down_v > plain_v + OPEN_WIRE_V) | beyond_full_scale
        taps[1:] |= collapsed
        # Cell 1 also collapses without tap 0, but then cell 2 does not take over its voltage.
        typical_v = np.median(np.nan_to_num(plain_v))
        if collapsed[0] and np.all(down_v[1:2] < 1.5 * typical_v):
            taps[:2] = True, False
        return taps

    def _cell_conversion(self, command: Command, runs: int = 1) -> Conversion:
        # Over 18 bytes an 8-bit PEC misses some pairs of flipped bits, so results are read twice.
        query = self.bus.framing.query
        return self.bus.conversion(
            self.bus.clearing([(Command.CLEAR, CLEAR_S)], query([Command.RDCV], codec.CELL_BYTES)),
            [(command, CELLS_S)] * runs,
            query([Command.RDCV] * 2, codec.CELL_BYTES),
            _cells_unwritten,
        )

    async def _cell_codes(self, conversion: Conversion) -> Ints:
        return _agreed_codes((await self.bus.convert(conversion)).complete())

    async def _external_v(self) -> Floats:
        reading = await self.bus.convert(self._temperatures)
        return known(codec.volts(codec.codes(reading.data)[:, :2]), reading)

    async def _test_die(self) -> Findings:
        data = (await self.bus.convert(self._temperatures)).complete()
        return hot_dies(codec.die_c(codec.codes(data)[:, 2]))

    async def _test_reference_and_multiplexer(self) -> Findings:
        data = (await self.bus.convert(self._diagnostics)).complete()
        reference_v = codec.volts(codec.codes(data))
        return (
            *unless(within(reference_v, 2.1, 2.9), "reference outside 2.1 to 2.9 V"),
            *unless(data[:, 1] & codec.MUXFAIL == 0, "multiplexer test failed"),
        )

    async def _test_patterns(self) -> Findings:
        right = [
            await self._cell_codes(test) == pattern for pattern, test in self._patterns.items()
        ]
        return unless(np.hstack(right), "wrong test pattern in the cell results")


def _agreed_codes(data: Bytes) -> Ints:
    """From two reads side by side. Where they differ the code is blank."""
    both = codec.codes(data)
    return np.where(both[:, :12] == both[:, 12:], both[:, :12], codec.BLANK)


def _cells_unwritten(data: Bytes) -> Devices:
    first, second = data[:, : codec.CELL_BYTES], data[:, codec.CELL_BYTES :]
    # A single blank code may be an input beyond full scale.
    return failing((first == second) & (first.min(axis=1, keepdims=True) < 0xFF))


def _last_code_unwritten(data: Bytes) -> Devices:
    return failing(codec.codes(data)[:, -1] != codec.BLANK)
