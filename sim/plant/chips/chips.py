"""A string of emulated monitors, as its SPI wires see it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Generic, TypeVar

import numpy as np

from drivers.arrays import Bools
from drivers.monitors.settings import MonitorSettings
from sim.plant.chips.device import Device
from sim.plant.chips.pins import Pins

BYTE_S = 8e-6  # at 1 MHz
SILENCE = b"\xff"  # isoSPI sends no pulse for a 1, and plain SPI has a pull-up
LONGEST_HEADER = 4

D = TypeVar("D", bound=Device)
# From the devices that hear a command, the bytes after it and the time, to what they send back.
Action = Callable[[Sequence[D], bytes, float], bytes]


@dataclass(frozen=True, slots=True)
class Header(Generic[D]):
    action: Action[D]
    address: int | None
    length: int


class Chips(ABC):
    """Set `bit_error_rate`, `cut_after` or `open_taps`, or call `reset`, to inject a fault."""

    devices: Sequence[Device]

    def __init__(self, pins: Pins) -> None:
        self.on_bleed_change: Callable[[float], None] | None = None
        self.bit_error_rate = 0.0
        self.cut_after: int | None = None  # the number of devices that can still be reached
        self._pins = pins

    @property
    def open_taps(self) -> set[int]:
        """Tap 0 is the negative end of the pack, and tap n the top of cell n."""
        return self._pins.open_taps

    @open_taps.setter
    def open_taps(self, taps: set[int]) -> None:
        self._pins.open_taps = taps

    @abstractmethod
    def exchange(self, mosi: bytes, time_s: float) -> bytes:
        """One chip-select period that starts at `time_s`."""

    def bleeding(self, time_s: float) -> Bools:
        """The discharge switch of each fitted cell."""
        devices, channels = self._pins.fitted
        switches = [device.discharging(time_s) for device in self.devices]
        if not any(switches):
            return np.zeros(len(devices), bool)
        return np.array(np.take(switches, devices) >> channels & 1, bool)

    def reset(self) -> None:
        """Every chip loses power for a moment."""
        for device in self.devices:
            device.power_up()


class Family(Chips, Generic[D]):
    """The wire-level behaviour that the chip families share."""

    devices: Sequence[D]

    def __init__(
        self, devices: Sequence[D], settings: MonitorSettings, pins: Pins, rng: np.random.Generator
    ) -> None:
        super().__init__(pins)
        self.devices = devices
        self._rng = rng
        self._chained = settings.addresses is None
        self._device_at = dict(zip(settings.addresses or (), devices, strict=False))
        self._header = lru_cache(1024)(self._parse)

    def exchange(self, mosi: bytes, time_s: float) -> bytes:
        listeners = self._listeners(time_s, time_s + BYTE_S * len(mosi), self.cut_after)
        if not mosi:
            return mosi
        if self.bit_error_rate:
            return self._garble(self._answer(self._garble(mosi), listeners, time_s))
        return self._answer(mosi, listeners, time_s)

    @abstractmethod
    def _listeners(self, start_s: float, end_s: float, cut_after: int | None) -> Sequence[D]:
        """The devices that can follow a frame, nearest first."""

    @abstractmethod
    def _parse(self, start: bytes) -> Header[D] | None:
        """None unless a frame that starts so has a command and its correct PEC."""

    def _answer(self, mosi: bytes, devices: Sequence[D], time_s: float) -> bytes:
        header = self._header(mosi[:LONGEST_HEADER]) if devices else None
        if header is None:
            return SILENCE * len(mosi)
        if header.address is not None:
            addressed = self._device_at.get(header.address)
            if addressed is None or addressed not in devices:
                return SILENCE * len(mosi)
            devices = [addressed]
        for device in devices:
            if device.pending and time_s >= device.done_at_s:
                device.finish()
            if time_s >= device.expires_at_s:
                self._expire(device, time_s)
            device.expires_at_s = time_s + device.watchdog_s
        reply = SILENCE * header.length + header.action(devices, mosi[header.length :], time_s)
        return reply if len(reply) == len(mosi) else reply.ljust(len(mosi), SILENCE)[: len(mosi)]

    def _expire(self, device: D, time_s: float) -> None:
        if device.switches:
            self._announce_bleed_change(time_s)
        device.expire(time_s)

    def _announce_bleed_change(self, time_s: float) -> None:
        if self.on_bleed_change:
            self.on_bleed_change(time_s)

    def _shift_out(self, blocks: list[bytes]) -> bytes:
        if self._chained or len(blocks) == 1:
            return b"".join(blocks)
        # Devices that answer together on a shared bus pull the line low together.
        return bytes(np.bitwise_and.reduce([list(block) for block in blocks]).tolist())

    def _shift_in(self, devices: Sequence[D], data: bytes, size: int) -> list[tuple[D, bytes]]:
        """The block that each device holds when chip select rises."""
        if not self._chained:
            return [(device, data[:size]) for device in devices if len(data) >= size]
        ends = range(len(data), size - 1, -size)
        return [
            (device, data[end - size : end]) for device, end in zip(devices, ends, strict=False)
        ]

    def _poll(self, devices: Sequence[D], length: int, time_s: float) -> bytes:
        """The line stays low while any device is converting."""
        busy_s = max(0.0, max(device.done_at_s for device in devices) - time_s)
        return bytes(min(length, round(busy_s / BYTE_S)))

    def _garble(self, data: bytes) -> bytes:
        bits = 8 * len(data)
        errors = self._rng.binomial(bits, self.bit_error_rate)
        if not errors:
            return data
        flips = sum(1 << bit for bit in self._rng.choice(bits, errors, replace=False).tolist())
        return (int.from_bytes(data) ^ flips).to_bytes(len(data))
