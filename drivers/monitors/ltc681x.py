"""Measurements and diagnostics of the LTC6804, LTC6811, LTC6812 and LTC6813."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.clock import Clock
from drivers.monitors import ltc681x_codec as codec
from drivers.monitors.bus import NO_DEVICES, Bus, Devices, Reading, Step, failing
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
from drivers.monitors.framing import Frames, Framing
from drivers.monitors.ltc681x_codec import Codes, Command
from drivers.monitors.parts import Ltc681xPart
from drivers.monitors.pec import Bytes
from drivers.monitors.settings import MonitorSettings
from drivers.spi.link import SpiLink

# Typical times in the 7 kHz mode, on the slowest part.
ONE_INPUT_S = 405e-6
TWO_INPUTS_S = 791e-6
STATUS_S = 1563e-6
CELLS_AND_SUM_S = 2756e-6

RANGE_V = 5.0  # of a cell input
OPEN_WIRE_V = 0.4
OVERLAP_V = 0.01  # each of the two converters may be 4.2 mV out
SUM_TOLERANCE = 0.01  # the sum is good to 0.35 %


class Measurement:
    """A conversion that fills some result slots. Only their groups are cleared and read."""

    def __init__(self, bus: Bus, steps: Sequence[Step], slots: Sequence[int]) -> None:
        self._bus = bus
        groups = sorted({slot // 3 for slot in slots})
        self._columns = np.array([3 * groups.index(slot // 3) + slot % 3 for slot in slots])
        self._whole_groups = self._columns.tolist() == [*range(3 * len(groups))]
        self._awaited = self._columns[np.array(slots) != codec.STATUS_FLAGS]
        self._tests_multiplexer = codec.STATUS_FLAGS in slots
        # One command clears a whole bank, so the bank's first group is proof enough.
        banks = {codec.bank(slot) for slot in slots}
        clears = [(codec.CLEARS[bank], 0.0) for bank in sorted(banks)]
        proofs = [codec.GROUP_READS[bank // 3] for bank in sorted(banks)]
        self._conversion = bus.conversion(
            bus.clearing(clears, bus.framing.query(proofs)),
            steps,
            bus.framing.query([codec.GROUP_READS[group] for group in groups]),
            self._unfinished,
        )

    async def volts(self) -> tuple[Reading, Floats]:
        """A row for each device and a column for each slot, with NaN for what is not known."""
        reading = await self._bus.convert(self._conversion)
        return reading, known(codec.volts(self._slots(reading.data)), reading)

    async def codes(self) -> Codes:
        """Raises Unanswered."""
        return self._slots((await self._bus.convert(self._conversion)).complete())

    def _slots(self, data: Bytes) -> Codes:
        codes = codec.codes(data)
        return codes if self._whole_groups else codes.take(self._columns, axis=1)

    def _unfinished(self, data: Bytes) -> Devices:
        if not self._tests_multiplexer and data.tobytes().find(codec.BLANK_BYTES) < 0:
            return NO_DEVICES
        finished: Bools = codec.codes(data).take(self._awaited, axis=1) != codec.BLANK
        if self._tests_multiplexer:
            # Clearing sets MUXFAIL, so a lost DIAGN command looks like a failed one.
            finished &= self._slots(data)[:, -1:] & codec.MUXFAIL == 0
        return failing(finished)


class Ltc681x:
    def __init__(
        self,
        part: Ltc681xPart,
        settings: MonitorSettings,
        link: SpiLink,
        clock: Clock,
        hall_gpio: int | None,
    ) -> None:
        self.bus = bus = Bus(Framing(codec.DIALECT, settings), link, clock)
        self._part = part
        self._fitted = settings.device_of_cell, settings.channel_of_cell
        self._places = np.ravel_multi_index(self._fitted, (settings.devices, part.channels))
        self._config_groups = 2 if part.channels > 12 else 1
        self._config_masks = codec.CONFIG_MASKS[: self._config_groups, np.newaxis].copy()
        if part.channels == 15:  # it lacks DCC16 to DCC18
            self._config_masks[1] &= np.array([0x70, 0x7C, 0, 0, 0, 0], np.uint8)
        # Scans go to and fro between all off and the switches that are wanted.
        self._configuration = lru_cache(2)(self._encode_configuration)
        self._readback = bus.framing.query([Command.RDCFGA, Command.RDCFGB][: self._config_groups])
        self._has_hall = hall_gpio is not None
        # No source says why, but both known drivers for this board do it.
        self._gpio1_low = settings.board == "dc2100b"
        self._floating = np.zeros((settings.devices, part.channels), bool)
        if settings.top_inputs == "open":
            for device, used in enumerate(settings.channels):
                self._floating[device, used[-1] :] = True

        cells = [*range(part.channels)]
        aux = [*codec.GPIO_SLOTS[: part.gpios], codec.VREF2]
        convert_cells = (Command.ADCV, part.cells_s)
        if hall_gpio is None:
            self._cells = Measurement(bus, [convert_cells], cells)
        else:
            # Channels 1 to 4 also convert GPIO 6 to 9, where those exist.
            convert_hall = (Command.ADAX | (hall_gpio - 1) % 5 + 1, TWO_INPUTS_S)
            slots = [*cells, codec.GPIO_SLOTS[hall_gpio - 1]]
            self._cells = Measurement(bus, [convert_hall, convert_cells], slots)
        convert_bleeding = (Command.ADCV | codec.DISCHARGE_PERMITTED, part.cells_s)
        self._bleeding = Measurement(bus, [convert_bleeding], cells)
        self._aux = Measurement(bus, [(Command.ADAX, part.gpios_s)], aux)

        runs = open_wire_runs(settings)
        self._pulled_up, self._pulled_down = (
            Measurement(bus, [(Command.ADOW | pull, part.cells_s)] * runs, cells)
            for pull in (codec.PULL_UP, 0)
        )
        self.self_tests = self._plan_self_tests(cells, aux)

    async def configure(self, bleeding: Bools) -> Devices:
        writes, groups = self._configuration(bleeding.tobytes())
        masks = self._config_masks
        return await self.bus.configure(
            writes, self._readback, lambda data: ((data ^ groups) & masks).max(axis=-1) == 0
        )

    async def measure(self) -> tuple[float, Floats, float]:
        reading, volts = await self._cells.volts()
        if self._has_hall:
            return reading.time_s, volts[self._fitted], float(volts[0, -1])
        return reading.time_s, volts.take(self._places), math.nan

    async def bleeding_v(self) -> Floats:
        _, volts = await self._bleeding.volts()
        return volts.take(self._places)

    async def gpio_fractions(self, gpios: Sequence[int]) -> list[float]:
        _, volts = await self._aux.volts()
        return [
            pin_v[gpio - 1] / pin_v[-1] if pin_v[-1] > 0 else math.nan
            for pin_v in volts.tolist()
            for gpio in gpios
        ]

    async def open_taps(self) -> Bools:
        """A loose pin follows the test current, which squeezes the cell on one side of it.

        The datasheet looks for a collapsed cell only at the ends of a device. Looking at every
        cell, and from both sides, also finds neighbouring taps that are open together.
        """
        up_v = codec.volts((await self._pulled_up.codes()).take(self._places))
        down_v = codec.volts((await self._pulled_down.codes()).take(self._places))
        taps = np.zeros(len(up_v) + 1, bool)
        taps[:-1] = up_v < np.fmax(down_v - OPEN_WIRE_V, COLLAPSED_V)
        taps[1:] |= down_v < np.fmax(up_v - OPEN_WIRE_V, COLLAPSED_V)
        return taps

    def _encode_configuration(self, bleeding: bytes) -> tuple[Frames, Bytes]:
        """The frames that write it, and the groups that they hold."""
        switches = np.zeros((self.bus.framing.devices, self._part.channels), bool)
        switches[self._fitted] = np.frombuffer(bleeding, bool)
        groups = codec.configuration(switches, self._gpio1_low)[: self._config_groups]
        writes = tuple(
            frame
            for code, data in zip((Command.WRCFGA, Command.WRCFGB), groups, strict=False)
            for frame in self.bus.framing.write(code, data)
        )
        return writes, groups

    def _plan_self_tests(self, cells: list[int], aux: list[int]) -> Sequence[SelfTest]:
        part, measure = self._part, partial(Measurement, self.bus)
        status = [codec.DIE, codec.ANALOG_SUPPLY, codec.DIGITAL_SUPPLY]
        convert_status = [(Command.DIAGN, ONE_INPUT_S), (Command.ADSTAT, STATUS_S)]
        convert_sum: list[Step] = [(Command.ADCVSC, CELLS_AND_SUM_S)]
        if not part.converts_sum_with_cells:
            convert_sum = [(Command.ADSTAT | 1, ONE_INPUT_S), (Command.ADCV, part.cells_s)]
        tests: list[SelfTest] = [
            partial(self._test_status, measure(convert_status, [*status, codec.STATUS_FLAGS])),
            self._test_reference,
            partial(self._test_sum, measure(convert_sum, [*cells, codec.SUM])),
        ]
        for bank, command, time_s, slots in (
            ("cell", Command.CVST, part.cells_s, cells),
            ("GPIO", Command.AXST, part.gpios_s, aux),
            ("status", Command.STATST, STATUS_S, [codec.SUM, *status]),
        ):
            patterns = {
                pattern: measure([(command | field, time_s)], slots)
                for field, pattern in codec.PATTERNS.items()
            }
            tests.append(partial(self._test_patterns, bank, patterns))
        if part.overlap_channels:
            pairs = [slot for channel in part.overlap_channels for slot in (channel - 1, channel)]
            tests.append(
                partial(self._test_overlap, measure([(Command.ADOL, TWO_INPUTS_S)], pairs))
            )
        return tests

    async def _test_status(self, status: Measurement) -> Findings:
        die, analog, digital, flags = (await status.codes()).T
        die_c = codec.volts(die) * 10_000 / self._part.die_codes_per_k + self._part.die_zero_c
        return (
            *hot_dies(die_c),
            *unless(within(codec.volts(analog), 4.5, 5.5), "analog supply outside 4.5 to 5.5 V"),
            *unless(within(codec.volts(digital), 2.7, 3.6), "digital supply outside 2.7 to 3.6 V"),
            *unless(flags & codec.MUXFAIL == 0, "multiplexer test failed"),
        )

    async def _test_reference(self) -> Findings:
        error_v = codec.volts(await self._aux.codes())[:, -1] - 3.0
        limit_v = self._part.reference_tolerance_v
        return unless(abs(error_v) <= limit_v, f"reference over {limit_v * 1e3:.0f} mV from 3 V")

    async def _test_sum(self, cells_and_sum: Measurement) -> Findings:
        codes = await cells_and_sum.codes()
        devices, cell_v = self._fitted[0], codec.volts(codes)[self._fitted]
        added_v = np.bincount(devices, cell_v)
        sum_v = codes[:, -1] * self._part.sum_lsb_v
        agree = abs(added_v - sum_v) <= SUM_TOLERANCE * sum_v
        agree[devices[cell_v > RANGE_V]] = True  # a loose tap, which has a test of its own
        # One can also reverse a cell, which reads 0 and so adds too much.
        agree |= (np.bincount(devices, cell_v < COLLAPSED_V) > 0) & (added_v > sum_v)
        agree |= self._floating[:, -1]  # the stack voltage is that of the top pin
        keys = "channels and top_inputs" if self._part.top_may_float else "channels"
        return unless(agree, f"cells do not add up to the stack voltage; check monitor.{keys}")

    async def _test_patterns(self, bank: str, patterns: dict[int, Measurement]) -> Findings:
        right = [await test.codes() == pattern for pattern, test in patterns.items()]
        return unless(np.concatenate(right, axis=1), f"wrong test pattern in the {bank} results")

    async def _test_overlap(self, overlap: Measurement) -> Findings:
        volts = codec.volts(await overlap.codes())
        agree = abs(volts[:, ::2] - volts[:, 1::2]) <= OVERLAP_V
        agree |= self._floating[:, np.array(self._part.overlap_channels) - 1]
        return unless(agree, "two converters disagree about one cell")
