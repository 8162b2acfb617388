"""Every cell must follow a step in the load, in the direction that the sensor says."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.core.cells.model import CellModel
from service.core.estimation.interface import Sample
from service.core.safety.faults import Symptom

STRIDE_S = 0.19
# The sensor and the monitors do not sample together, so a step needs calm on both sides.
STRIDES = 6
CALM = 0.15  # of the step
CLEAR_SIGMAS, FLAT_SIGMAS = 10.0, 4.0
IDLE_C_RATE, UNSEEN_C_RATE = 0.02, 0.1
REVERSALS = 2


class Point(NamedTuple):
    time_s: float
    load_a: float
    total_v: float
    sample: Sample


@dataclass(slots=True)
class LoadMemory:
    points: list[Point] = field(default_factory=list)  # a stride apart
    time_s: float = 0.0
    reversals: int = 0


class LoadCheck:
    def __init__(self, model: CellModel, ohm: Floats) -> None:
        self._ohm = float(ohm.mean())
        self._one_c_a = model.capacity_ah * model.speedup
        self.memory = LoadMemory()

    def examine(self, sample: Sample, noise_v: float) -> list[Symptom]:
        memory = self.memory
        points = memory.points
        memory.time_s += sample.interval_s
        if points and memory.time_s - points[-1].time_s < STRIDE_S:
            return []
        points.append(Point(memory.time_s, sample.pack_a, float(sample.cell_v.sum()), sample))
        del points[: -STRIDES - 1]
        if len(points) <= STRIDES:
            return []
        load_a = [point.load_a for point in points]
        step_a = load_a[-2] - load_a[1]
        unrest_a = max(abs(load_a[k + 1] - load_a[k]) for k in (0, 1, STRIDES - 2, STRIDES - 1))
        if unrest_a < CALM * abs(step_a) and self._ohm * abs(step_a) > 2 * noise_v:
            return self._after_step(step_a, noise_v)
        jump_v = (points[3].total_v - points[2].total_v) / len(sample.cell_v)
        unseen = abs(jump_v) > max(
            self._ohm * UNSEEN_C_RATE * self._one_c_a, CLEAR_SIGMAS * noise_v
        )
        if unseen and max(map(abs, load_a)) < IDLE_C_RATE * self._one_c_a:
            return self._without_step(jump_v)
        return []

    def _changes_v(self, load_a: float) -> Floats | None:
        """By stride and cell; None if one is unknown, or the equalizer may have caused them."""
        balance_a = np.array([point.sample.balance_a for point in self.memory.points])
        changes_v = np.diff([point.sample.cell_v for point in self.memory.points], axis=0)
        steady = np.ptp(balance_a, axis=0).max() < CALM * abs(load_a)
        return changes_v if steady and np.isfinite(changes_v).all() else None

    def _after_step(self, step_a: float, noise_v: float) -> list[Symptom]:
        memory = self.memory
        if (changes_v := self._changes_v(step_a)) is None:
            return []
        usual_v = np.median(changes_v, axis=1) * np.sign(step_a)
        memory.points.clear()
        jump_v = usual_v[1:-1][np.abs(usual_v[1:-1]).argmax()]
        if jump_v < 0:  # a fall on a knee can outdo the step that ends it
            jump_v = min(jump_v + 2 * max(usual_v[1:-1].max(), 0.0), 0.0)
        sigma_v = noise_v / len(changes_v[0]) ** 0.5
        if abs(jump_v) < max(CLEAR_SIGMAS * sigma_v, 3 * abs(usual_v[0])):
            return []
        if jump_v < 0:
            memory.reversals += 1 + (-jump_v > 3 * CLEAR_SIGMAS * sigma_v)
            if memory.reversals < REVERSALS:
                return []
            seen = f"a step of {step_a:+.1f} A moved the cells the other way"
            return [Symptom("current-reversed", f"{seen}; change `invert` in [current_sensor]")]
        memory.reversals = 0
        flat = np.abs(changes_v).max(axis=0) < FLAT_SIGMAS * noise_v
        if flat.any() and jump_v > CLEAR_SIGMAS * noise_v:
            cell = int(flat.argmax()) + 1
            seen = f"the load moved the other cells by {1000 * jump_v:.0f} mV"
            return [Symptom("reading-frozen", f"cell {cell} reads the same, though {seen}", cell)]
        return []

    def _without_step(self, jump_v: float) -> list[Symptom]:
        if (changes_v := self._changes_v(jump_v / self._ohm)) is None:
            return []
        shares = np.median(changes_v, axis=1) / jump_v
        lasting = np.abs(shares[:2]).max() < CALM and shares[2:].cumsum().min() > 0.7
        if not lasting or np.mean(changes_v[2] / jump_v > CALM) < 0.7:
            return []
        seen = f"the cells stepped by {1000 * jump_v:+.0f} mV while the current sensor read nothing"
        return [Symptom("current-mismatch", seen)]
