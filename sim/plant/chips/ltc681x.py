"""Emulates a chain or a shared bus of LTC6804, LTC6811, LTC6812 or LTC6813 monitors."""

from functools import lru_cache, partial

import numpy as np

from drivers.arrays import Floats
from drivers.monitors.settings import MonitorSettings
from sim.plant.chips.chips import BYTE_S, Action, Family, Header
from sim.plant.chips.crc import result_block, with_pec15
from sim.plant.chips.device import Results
from sim.plant.chips.ltc681x_commands import Command, Model, conversion_s, decode, pattern
from sim.plant.chips.ltc681x_device import AUX, CELLS, RESULT_READS, STATUS, Ltc681xDevice
from sim.plant.chips.pins import Pins
from sim.plant.chips.ports import Devices, Ports

# The longest times that the datasheets allow.
READY_S = 10e-6
WAKE_S = 400e-6

COMMAND_S = 4 * BYTE_S
FULL_SCALE = 0xDFFF
# As arrays, since numpy would convert a float anew for every operation.
_CODES_PER_V, _HALF, _LOWEST, _HIGHEST = map(np.array, (1e4, 0.5, 0.0, float(FULL_SCALE)))
_BANKS = {"CLRCELL": CELLS, "CLRAUX": AUX, "CLRSTAT": STATUS}

# The inputs that are converted in turn, and the results for every device of the string.
Outcome = tuple[int, list[Results]]

_sealed = lru_cache(maxsize=256)(with_pec15)  # configurations recur


class Ltc681xChips(Family[Ltc681xDevice]):
    def __init__(
        self, model: Model, settings: MonitorSettings, pins: Pins, rng: np.random.Generator
    ) -> None:
        super().__init__(
            [Ltc681xDevice(model, rng) for _ in settings.channels], settings, pins, rng
        )
        self._model = model
        self._per_converter = model.channels // model.converters
        self._ports = Ports(self.devices, self._chained, self._wake)
        for device, multiplexers in zip(self.devices, pins.multiplexers, strict=False):
            device.master.i2c = multiplexers

    def reset(self) -> None:
        self._ports.disband()
        super().reset()

    def _listeners(self, start_s: float, end_s: float, cut_after: int | None) -> Devices:
        return self._ports.listeners(start_s, end_s, cut_after)

    def _wake(self, device: Ltc681xDevice, time_s: float) -> None:
        asleep = time_s >= device.expires_at_s
        if asleep:
            self._expire(device, time_s)
        if asleep or self._model.generation == 0:
            device.expires_at_s = time_s + device.watchdog_s
        device.ready_at_s = time_s + (WAKE_S if asleep else READY_S)
        device.idle_at_s = device.ready_at_s + device.idle_s

    def _parse(self, start: bytes) -> Header[Ltc681xDevice] | None:
        if len(start) < 4 or start != with_pec15(start[:2]):
            return None
        word = int.from_bytes(start[:2])
        if word & 0x8000:
            return Header(self._action(word & 0x7FF), word >> 11 & 0x0F, 4)
        return Header(self._action(word), None, 4) if word <= 0x7FF else None

    def _action(self, code: int) -> Action[Ltc681xDevice]:
        command = decode(code, self._model.generation)
        if command is None:
            return lambda devices, data, time_s: b""
        if command.converts:
            return partial(self._convert, command)
        if command.name in RESULT_READS:
            return partial(self._read_results, RESULT_READS[command.name])
        if command.name in _BANKS:
            return partial(self._clear, _BANKS[command.name])
        return partial(self._execute, command.name)

    def _read_results(self, first: int, devices: Devices, data: bytes, time_s: float) -> bytes:
        second, third, blocks = first + 1, first + 2, []
        for device in devices:
            codes = device.codes
            blocks.append(result_block(codes[first], codes[second], codes[third]))
        return self._shift_out(blocks)

    def _clear(self, bank: slice, devices: Devices, data: bytes, time_s: float) -> bytes:
        for device in devices:
            device.clear(bank)
        return b""

    def _execute(self, name: str, devices: Devices, data: bytes, time_s: float) -> bytes:
        if name.startswith("RD"):
            return self._shift_out([_sealed(device.read(name[2:], time_s)) for device in devices])
        if name == "PLADC":
            return self._poll(devices, len(data), time_s + COMMAND_S)
        if name.startswith("WR"):
            self._write(name[2:], devices, data, time_s)
        elif name == "STCOMM":
            for device in devices:
                device.relay(8 * len(data), time_s)
        else:
            for device in devices:
                self._act(name, device, time_s)
        return b""

    def _write(self, group: str, devices: Devices, data: bytes, time_s: float) -> None:
        for device, block in self._shift_in(devices, data, 8):
            if block == _sealed(block[:6]) and device.health.keeps_configuration:
                if device.switches_after(group, block) != device.switches:
                    self._announce_bleed_change(time_s)
                device.write(group, block[:6], time_s)
            elif group == "COMM":
                device.write(group, b"\xff" * 6, time_s)

    def _act(self, name: str, device: Ltc681xDevice, time_s: float) -> None:
        if name == "DIAGN":
            device.multiplexer_failed = not device.health.multiplexer_works
        elif name == "CLRSCTRL":
            device.write("SCTRL", bytes(6), time_s)
            device.write("PSB", device.registers["PSB"][:3] + bytes(3), time_s)  # PWM stays
        elif name in ("MUTE", "UNMUTE"):
            self._announce_bleed_change(time_s)
            device.muted = name == "MUTE"

    def _convert(self, command: Command, devices: Devices, data: bytes, time_s: float) -> bytes:
        """Inputs are sampled at the command. The results show once the conversion is over."""
        steps, results = self._sample(command, time_s)
        durations_s, hearing = conversion_s(steps, command.mode), set(devices)
        for device, own in zip(self.devices, results, strict=True):
            if device in hearing:
                device.convert(own, time_s + COMMAND_S, durations_s)
        return self._poll(devices, len(data), time_s + COMMAND_S) if data else b""

    def _sample(self, command: Command, time_s: float) -> Outcome:
        match command.name:
            case "ADCV":
                return self._cells(command.channel, self._pins.channel_v(time_s))
            case "ADOW":
                pull = 1 if command.pull_up else -1
                return self._cells(command.channel, self._pins.channel_v(time_s, pull, pull))
            case "ADAX" | "ADAXD" | "AXOW":
                first, stride = (command.channel - 1, 6) if command.channel else (0, 1)
                return self._aux(slice(first, self._model.gpios + 1, stride), time_s)
            case "ADSTAT" | "ADSTATD":
                return self._status(command.channel, self._pins.channel_v(time_s))
            case "ADCVSC":
                channel_v = self._pins.channel_v(time_s)
                return _joined(self._cells(0, channel_v), self._status(1, channel_v))
            case "ADCVAX":
                cells = self._cells(0, self._pins.channel_v(time_s))
                return _joined(cells, self._aux(slice(0, 2), time_s))
            case "ADOL":
                return self._overlap(self._pins.channel_v(time_s))
        return self._patterns(command)

    def _cells(self, channel: int, channel_v: Floats) -> Outcome:
        rows = _codes(self._pins.measured(channel_v))
        first, stride = (channel - 1, self._per_converter) if channel else (0, 1)
        slots = slice(first, self._model.channels, stride)
        return 1 if channel else self._per_converter, [[(slots, row[slots])] for row in rows]

    def _aux(self, inputs: slice, time_s: float) -> Outcome:
        """Inputs count from 0, and the reference lies between GPIO5 and GPIO6."""
        gpios = self._model.gpios
        references = [device.health.reference_v for device in self.devices]
        slots = slice(AUX.start + inputs.start, AUX.start + inputs.stop, inputs.step)
        pin_v = self._pins.gpio_v(time_s, gpios, references)
        results: list[Results] = []
        for device, volts, codes in zip(self.devices, pin_v.tolist(), _codes(pin_v), strict=True):
            device.gpio_v, released = volts, device.released_gpios
            if ~released & (1 << gpios) - 1:
                codes = [code * (released >> pin & 1) for pin, code in enumerate(codes)]
            codes.insert(5, _code(device.health.reference_v))
            results.append([(slots, codes[inputs])])
        return len(range(gpios + 1)[inputs]), results

    def _status(self, channel: int, channel_v: Floats) -> Outcome:
        model = self._model
        first, stop = (channel - 1, channel) if 1 <= channel <= 4 else (0, 4)
        results: list[Results] = []
        for device, sum_v in zip(self.devices, channel_v.sum(axis=1).tolist(), strict=True):
            health = device.health
            codes = [
                _code(sum_v + health.sum_error_v, model.sum_lsb_v),
                round((health.die_c - model.die_zero_c) * model.die_codes_per_k),
                _code(health.analog_supply_v),
                _code(health.digital_supply_v),
            ]
            results.append([(slice(STATUS.start + first, STATUS.start + stop), codes[first:stop])])
        return stop - first, results

    def _overlap(self, channel_v: Floats) -> Outcome:
        """The lowest cell of each upper converter, also measured by the converter below."""
        seams = range(1, self._model.converters)
        first_v, second_v = self._pins.measured(channel_v), self._pins.measured(channel_v)
        results: list[Results] = []
        for index, device in enumerate(self.devices):
            results.append([])
            for seam in seams:
                place = index, seam * self._per_converter
                pair = [first_v[place], second_v[place] + device.health.overlap_error_v]
                results[-1].append((slice(6 * seam, 6 * seam + 2), [_code(v) for v in pair]))
        return len(seams), results

    def _patterns(self, command: Command) -> Outcome:
        model = self._model
        bank, count, steps = {
            "CVST": (CELLS, model.channels, self._per_converter),
            "AXST": (AUX, model.gpios + 1, model.gpios + 1),
            "STATST": (STATUS, 4, 4),
        }[command.name]
        slots = slice(bank.start, bank.start + count)
        return steps, [
            [(slots, [pattern(command, device.adcopt) | device.health.stuck_bits] * count)]
            for device in self.devices
        ]


def _code(volts: float, lsb_v: float = 100e-6) -> int:
    code = round(volts / lsb_v)
    return 0 if code < 0 else FULL_SCALE if code > FULL_SCALE else code


def _codes(volts: Floats) -> list[list[int]]:
    codes = np.minimum(np.maximum(volts * _CODES_PER_V + _HALF, _LOWEST), _HIGHEST)
    rows: list[list[int]] = codes.astype(np.intp).tolist()
    return rows


def _joined(first: Outcome, second: Outcome) -> Outcome:
    return first[0] + second[0], [a + b for a, b in zip(first[1], second[1], strict=True)]
