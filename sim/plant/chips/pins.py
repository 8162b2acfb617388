"""The analog side of the monitors: sense wires, input filters, thermistors and converter errors."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from drivers.arrays import Floats
from drivers.monitors.settings import MonitorSettings
from sim.plant.chips.ltc1380 import Multiplexers

# Leakage carries a loose pin this far from where it belongs. The figures are plausible, not
# measured: they make one cell read high and its neighbour low, yet both believable.
DRIFT_V = 0.4
DRIFT_V_PER_S = 0.1

# The datasheets allow one open-wire conversion for each 10 nF, to cross a cell of about 4 V.
TEST_CHARGE_NC = 40.0
DIODE_V = 0.3  # how far a cell's input can be reversed; plausible too
FLOATING_V = 0.0, 5.5  # an input that is left open may read anything


class Inputs(Protocol):
    """The pack, as the chips' pins meet it."""

    def cell_v(self, time_s: float) -> Floats:
        """For each fitted cell."""

    def thermistor_c(self, time_s: float) -> Floats:
        """For each device."""

    def cell_c(self, time_s: float) -> Floats:
        """For each fitted cell. Only a board with multiplexers asks."""

    def hall_v(self, time_s: float) -> float: ...


@dataclass(frozen=True, slots=True)
class Accuracy:
    noise_v: float  # rms
    offset_v: float  # rms over the channels, fixed in time
    offset_limit_v: float


class Pins:
    def __init__(
        self,
        settings: MonitorSettings,
        channels: int,
        inputs: Inputs,
        rng: np.random.Generator,
        accuracy: Accuracy,
        hall_gpio: int | None,
    ) -> None:
        self.open_taps: set[int] = set()
        self.fitted = settings.device_of_cell, settings.channel_of_cell
        self._places = np.ravel_multi_index(self.fitted, (settings.devices, channels))
        self._settings = settings
        self._inputs = inputs
        self._rng = rng
        self._noise_v = accuracy.noise_v
        self._hall_gpio = hall_gpio
        offset_v = rng.normal(0, accuracy.offset_v, (settings.devices, channels))
        self._offset_v = offset_v.clip(-accuracy.offset_limit_v, accuracy.offset_limit_v)
        self._loose: dict[int, tuple[float, float]] = {}  # each open tap's error, and its time
        self.multiplexers = [Multiplexers() for _ in settings.channels if settings.board]
        tops = [used[-1] for used in settings.channels]
        self._floating = np.arange(channels) >= np.array(tops)[:, np.newaxis]

    def channel_v(self, time_s: float, pull: int = 0, pull_bottom: int = 0) -> Floats:
        """Across each channel of each device. Unused channels are tied to their neighbour.

        `pull` is 1 or -1 while a test current pulls the pins up or down. `pull_bottom` is the
        same for tap 0.
        """
        cell_v = self._inputs.cell_v(time_s)
        if self.open_taps or self._loose:
            cell_v = self._with_open_taps(cell_v, time_s, pull, pull_bottom)
        volts = np.zeros(self._offset_v.shape)
        volts.put(self._places, cell_v)
        if self._settings.top_inputs == "open":
            volts[self._floating] = self._rng.uniform(*FLOATING_V, self._floating.sum())
        return volts

    def measured(self, channel_v: Floats) -> Floats:
        noise_v = self._rng.normal(0, self._noise_v, channel_v.shape)
        volts: Floats = channel_v + self._offset_v + noise_v
        return volts

    def gpio_v(self, time_s: float, gpios: int, reference_v: list[float]) -> Floats:
        """For each device. A pin with nothing on it rests at 0 V."""
        volts = self._rng.normal(0, self._noise_v, (len(reference_v), gpios))
        if self.multiplexers:
            volts[:, 1] += np.multiply(reference_v, self._multiplexed(time_s))
        elif self._settings.thermistors:
            celsius = self._inputs.thermistor_c(time_s).tolist()
            divided_v = list(map(self._thermistor_v, celsius, reference_v))
            for gpio in self._settings.thermistors:
                volts[:, gpio - 1] += divided_v
        if self._hall_gpio is not None:
            volts[0, self._hall_gpio - 1] += self._inputs.hall_v(time_s)
        return volts

    def _multiplexed(self, time_s: float) -> list[float]:
        """Thermistor n sits on the cell at input n, or else on the board's warmest."""
        cell_c, fractions = iter(self._inputs.cell_c(time_s).tolist()), []
        for used, multiplexers in zip(self._settings.channels, self.multiplexers, strict=True):
            celsius = dict(zip(used, cell_c, strict=False))
            warmest_c = max(celsius.values())
            loads = {n: self._load(celsius.get(n, warmest_c)) for n in self._settings.thermistors}
            fractions.append(multiplexers.fraction(loads, time_s))
        return fractions

    def _thermistor_v(self, celsius: float, reference_v: float) -> float:
        return reference_v / (1 + self._load(celsius))

    def _load(self, celsius: float) -> float:
        """The pull-up's resistance over the thermistor's."""
        settings, coldness = self._settings, 1 / (celsius + 273.15) - 1 / 298.15
        ohm = settings.thermistor_ohm * math.exp(settings.thermistor_beta_k * coldness)
        return settings.pullup_ohm / ohm

    def _with_open_taps(self, cell_v: Floats, time_s: float, pull: int, pull_bottom: int) -> Floats:
        tap_v = np.concatenate([[0.0], np.cumsum(cell_v)])
        pin_v, top = tap_v.copy(), len(cell_v)
        held = [tap for tap in range(top + 1) if tap not in self.open_taps]
        loose = {}
        for tap in self.open_taps:
            error_v, since_s = self._loose.get(tap, (0.0, time_s))
            rest_v = -DRIFT_V if tap == top else DRIFT_V
            reach_v = DRIFT_V_PER_S * (time_s - since_s)
            error_v += min(max(rest_v - error_v, -reach_v), reach_v)
            error_v += (pull if tap else pull_bottom) * TEST_CHARGE_NC / self._settings.filter_nf
            # Protection diodes stop a loose pin just past the nearest pin that is still held. The
            # cell between is then reversed, so it reads exactly 0 in spite of offset and noise.
            below = max((other for other in held if other < tap), default=0)
            above = min((other for other in held if other > tap), default=top)
            low_v = tap_v[below] - DIODE_V * (tap - below)
            high_v = tap_v[above] + DIODE_V * (above - tap)
            pin_v[tap] = min(max(tap_v[tap] + error_v, low_v), high_v)
            loose[tap] = (pin_v[tap] - tap_v[tap], time_s)
        self._loose = loose
        return np.diff(pin_v)
