"""Makes the best of a pack current that is late, noisy, suspect or not measured."""

import math
from dataclasses import dataclass, field, replace

from drivers.arrays import Floats
from drivers.reductions import mean_of
from service.core import tuning
from service.core.cells.model import CellModel
from service.core.readings.rest import Rest, RestMemory
from service.core.readings.sensor_lag import SensorLag
from service.core.readings.sensor_noise import SensorNoise
from service.core.readings.validator import Reading
from service.core.waits import Wait


@dataclass(slots=True)
class PackCurrentMemory:
    lag: SensorLag = field(default_factory=SensorLag)
    noise: SensorNoise = field(default_factory=SensorNoise)
    last_a: float = math.nan
    last_v: float = math.nan  # of the mean cell
    rest: RestMemory = field(default_factory=RestMemory.blank)  # of no cells, with a sensor


class PackCurrent:
    def __init__(self, model: CellModel, cells: int, cycle_s: float, sensed: bool) -> None:
        """`sensed` says that the pack has a current sensor."""
        self._rest = None if sensed else Rest(model, cells)
        self._model, self._cycle_s = model, cycle_s
        self._least_step_a = tuning.REST_C_RATE * model.capacity_ah
        self.memory = PackCurrentMemory(
            rest=self._rest.memory if self._rest else RestMemory.blank()
        )

    def recall(self, memory: PackCurrentMemory) -> None:
        if self._rest:
            self._rest.memory = memory.rest
        self.memory = memory

    def refined(
        self, reading: Reading, cell_ohm: Floats, noise_v: float, hold: str, unseen_a: float
    ) -> Reading:
        """`noise_v` is the cells', and the last two are the diagnoses' on the sensor."""
        if self._rest:
            return _unsensed(reading, self._rest, noise_v, self._model.capacity_ah)
        memory, ohm, now = self.memory, mean_of(cell_ohm), reading.measurement
        lag, noise, now_a = memory.lag, memory.noise, reading.sample.pack_a
        now_v = mean_of(now.scan.cell_v) - ohm * mean_of(now.balancing.cell_a)
        if not now.current.age_s:
            noise.add(now_a)
        step_a = noise.clear(now_a - memory.last_a)
        step_a *= abs(step_a) > self._least_step_a
        lag.learn(now_v - memory.last_v, step_a, ohm, self._cycle_s)
        memory.last_a, memory.last_v = now_a, now_v
        sample = noise.smoothed(lag.aligned(reading.sample), self._model)
        if unseen_a:
            sample = replace(sample, unseen_a=unseen_a)
        elif sample is reading.sample and not hold:
            return reading
        # The gate need not wait for the sensor to report what the cells have shown.
        (least_a, most_a), due_a = reading.load_a, sum(lag.steps_v[: lag.cycles]) / ohm
        load_a = least_a + min(due_a, 0.0), most_a + max(due_a, 0.0)
        return replace(reading, sample=sample, load_a=load_a, hold=hold)


def _unsensed(reading: Reading, rest: Rest, noise_v: float, one_c_a: float) -> Reading:
    rest.watch(reading.sample, noise_v)
    sample, unseen_a = reading.sample, rest.memory.c_rate * one_c_a
    reason = Wait.UNSENSED_LOAD if rest.memory.loaded else ""
    if not rest.memory.looked:  # a first voltage says little until the load is known
        sample = replace(sample, cell_v=sample.cell_v + math.nan)
    elif not (reason or unseen_a):
        return reading
    return replace(reading, sample=replace(sample, unseen_a=unseen_a), hold=reason)
