"""The power stage and its sensors. It knows only the pins that drive it.

Each way it is a full bridge, a transformer and a rectifier, averaged over a switching period. With
both diagonals' duty D, the ratio n and g = 2 D n, the sink's current i follows

    L di/dt = g v_source - v_sink - v_rectifier - R i,  i >= 0,

and the source gives g i. Sun et al. 2015 give no parts. These are assumed, with R chosen so that
the rated currents have the efficiencies of their Table II.
"""

import math
import random
from collections.abc import Sequence
from typing import NamedTuple

from sim.firmware.mcu import STEP_S
from sim.firmware.relays import CELLS, Relays

SETTLING_S = 0.0004  # L / R
PWM_HZ, MOST_DUTY = 30_000, 0.45
HEAT_K_PER_W, HEAT_TAU_S = 4.0, 120.0
NOISE_V = 0.0008  # rms, about one count


class Bridge(NamedTuple):
    ratio: float
    rectifier_v: float
    resistance_ohm: float  # all losses, as the sink sees them


CHARGING, DISCHARGING = Bridge(1 / 6, 0.4, 0.225), Bridge(32, 1.4, 365.0)


class Pins(NamedTuple):
    coils: int
    charge: bool
    pulses: tuple[tuple[float, float], tuple[float, float]]  # as `Timer.pulse`, for each diagonal
    pwm_hz: float


class Stage:
    def __init__(self, tap_v: Sequence[float], seed: int) -> None:
        self.tap_v = tap_v  # from the pack's negative end
        self.enabled = True  # the line gates the bridge's drivers
        self.ambient_c = 25.0
        self.relays = Relays()
        self.switching = False
        self.cell = 0  # from 1: the one that was last connected
        self.cell_a = self.string_a = 0.0  # positive when charging
        self.cell_as = self.string_as = self.loss_ws = 0.0  # in the last step
        self.hazards: dict[str, None] = {}  # what would have damaged a real board, in order
        self.forced_v: dict[int, float] = {}  # failed sensors, by input
        self._charge = False
        self._sink_a = self._rise_k = 0.0
        self._noise = noise = random.Random(seed)
        self._gains = [noise.uniform(0.995, 1.005) for _ in range(2)]
        self._zeros_v = [noise.uniform(1.63, 1.67) for _ in range(2)]

    def input_v(self, pin: int) -> float:
        if pin in self.forced_v:
            return self.forced_v[pin]
        if pin < 2:
            swing_v = 2.0 * self.string_a if pin else 0.4 * self.cell_a
            exact_v = self._zeros_v[pin] + self._gains[pin] * swing_v
        elif pin < 4:
            exact_v = self._cell_v / 2 if pin == 2 else self.tap_v[CELLS] / 20
        else:
            exact_v = 0.5 + 0.01 * (self.ambient_c + self._rise_k)
        return exact_v + self._noise.gauss(0.0, NOISE_V)

    def step(self, pins: Pins) -> None:
        (start, end), (other_start, other_end) = pins.pulses
        duties = (end - start + other_end - other_start) * self.enabled
        self.switching = duties > 0
        self.relays.step(pins.coils)
        self._inspect(pins)
        taps = self.relays.taps
        if taps is None or taps[1] != taps[0] + 1 or not (duties or self._sink_a):
            self._sink_a = self.cell_a = self.string_a = 0.0
            self.cell_as = self.string_as = self.loss_ws = 0.0
        else:
            self.cell = taps[1]
            self._charge = pins.charge if duties else self._charge
            self._conduct(duties)
        self._rise_k += (HEAT_K_PER_W * self.loss_ws - self._rise_k * STEP_S) / HEAT_TAU_S

    @property
    def _cell_v(self) -> float:
        taps = self.relays.taps
        return self.tap_v[taps[1]] - self.tap_v[taps[0]] if taps else 0.0

    def _conduct(self, duties: float) -> None:
        cell_v, string_v = self._cell_v, self.tap_v[CELLS]
        ratio, rectifier_v, resistance_ohm = CHARGING if self._charge else DISCHARGING
        source_v, sink_v = (string_v, cell_v) if self._charge else (cell_v, string_v)
        gain, first_a = duties * ratio, self._sink_a
        final_a = (gain * source_v - sink_v - rectifier_v) / resistance_ohm
        flowing_s = STEP_S
        if final_a < 0:  # the rectifier blocks once the inductor is empty
            flowing_s = min(SETTLING_S * math.log(1 - first_a / final_a), STEP_S)
        last_a = final_a + (first_a - final_a) * math.exp(-flowing_s / SETTLING_S)
        sink_as = final_a * flowing_s + SETTLING_S * (first_a - last_a)
        self._sink_a = last_a = last_a if flowing_s == STEP_S else 0.0
        if self._charge:
            self.cell_a, self.string_a = last_a, -gain * last_a
            self.cell_as, self.string_as = sink_as, -gain * sink_as
        else:
            self.string_a, self.cell_a = last_a, -gain * last_a
            self.string_as, self.cell_as = sink_as, -gain * sink_as
        self.loss_ws = sink_as * (gain * source_v - sink_v)

    def _inspect(self, pins: Pins) -> None:
        relays, found = self.relays, self.hazards
        if relays.shorted:
            found["the relays short cells"] = None
        if relays.taps and relays.taps[1] - relays.taps[0] not in (0, 1):
            found["the converter is reversed, or across several cells"] = None
        if relays.moving and self.switching:
            found["the bridge switches while relays move"] = None
        if not self.switching:
            return
        (start, end), (other_start, other_end) = pins.pulses
        if max(start, other_start) < min(end, other_end):
            found["both diagonals conduct at once"] = None
        duty, other_duty = end - start, other_end - other_start
        if max(duty, other_duty) > MOST_DUTY + 1e-9 or abs(duty - other_duty) > 0.01:
            found["the duty saturates the transformer"] = None
        if abs(pins.pwm_hz / PWM_HZ - 1) > 0.1:
            found["the bridge switches at the wrong frequency"] = None
        if pins.charge != self._charge and self._sink_a:
            found["the direction changes under current"] = None
