"""What each pack current sensor puts on its wire."""

import math
import struct
from collections import deque
from collections.abc import Iterator

import numpy as np

from drivers.canbus.link import CanFrame
from drivers.current import CurrentSensorSettings
from sim.plant.loads import Load
from sim.plant.settings import PlantSettings


def ivt_s_frame(current_a: float, counter: int) -> CanFrame:
    return CanFrame(0x521, struct.pack(">BBi", 0, counter % 16, round(current_a * 1000)))


def lem_cab_frame(current_a: float) -> CanFrame:
    return CanFrame(0x3C2, struct.pack(">I4x", 0x8000_0000 + round(current_a * 1000)))


def hall_v(current_a: float, settings: CurrentSensorSettings) -> float:
    """The output of a sensor that is built and mounted as the settings say."""
    swing_v = current_a * settings.sensitivity_v_per_a
    output_v = settings.zero_v + (-swing_v if settings.invert else swing_v)
    return min(max(output_v, 0.0), settings.supply_v)


class Sensor:
    """A sensor on CAN reports the mean of each period."""

    def __init__(
        self,
        settings: CurrentSensorSettings,
        plant: PlantSettings,
        load: Load,
        rng: np.random.Generator,
    ) -> None:
        self.lost = False
        self.gain = 1.0
        self._settings = settings
        self._load = load
        self._errors_a = _errors_a(plant, rng)
        self._period_s = plant.report_period_s
        self._lag_s = plant.current_lag_s
        self._recent: deque[tuple[float, float]] = deque()  # times and currents, over the lag
        self._frame_id = settings.frame_id
        self.next_s = math.inf if self._frame_id is None else self._period_s
        self._counter, self._charge_as = 0, 0.0

    def run_until(self, time_s: float) -> list[CanFrame]:
        frames = []
        while self.next_s <= time_s:
            before_as, self._charge_as = self._charge_as, self._load.charge_as(self.next_s)
            mean_a = (self._charge_as - before_as) / self._period_s
            frames.append(self._frame(self._sensed(mean_a, self.next_s)))
            self._counter += 1
            self.next_s = (self._counter + 1) * self._period_s
        return [] if self.lost else frames

    def hall_v(self, time_s: float) -> float:
        volts = hall_v(self._sensed(self._load.current_a(time_s), time_s), self._settings)
        return 0.0 if self.lost else volts

    def _sensed(self, current_a: float, time_s: float) -> float:
        if self._lag_s:
            recent, then_s = self._recent, time_s - self._lag_s
            recent.append((time_s, current_a))
            while len(recent) > 1 and recent[1][0] <= then_s:
                recent.popleft()
            times_s, currents_a = np.array(recent).T
            current_a = float(np.interp(then_s, times_s, currents_a))
        return self.gain * current_a + next(self._errors_a)

    def _frame(self, current_a: float) -> CanFrame:
        settings = self._settings
        assert self._frame_id is not None
        signed_a = -current_a if settings.invert else current_a
        if settings.kind == "lem-cab":
            return CanFrame(self._frame_id, lem_cab_frame(signed_a).data)
        data = ivt_s_frame(signed_a, self._counter).data
        swapped = data[:2] + data[:1:-1]
        return CanFrame(self._frame_id, data if settings.byte_order == "big" else swapped)


def _errors_a(plant: PlantSettings, rng: np.random.Generator) -> Iterator[float]:
    """Drawn in batches, which gives the same numbers much sooner."""
    while True:
        yield from rng.normal(plant.current_offset_a, plant.current_noise_a, 256).tolist()
