"""Every cell must follow a step in the load, in the direction that the sensor says.

One step that the sensor gets wrong only puts it in doubt, until it gets one right. It is named
when it gets several wrong in a row.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import mean_of
from service.core.cells.model import CellModel
from service.core.estimation.interface import Sample
from service.core.readings.doubt import Doubt
from service.core.readings.sensor_lag import LONGEST_LAG_S
from service.core.safety.faults import Symptom

STRIDE_S = 0.19
# The sensor and the monitors do not sample together, so a step needs calm on both sides.
STRIDES = 6
CALM = 0.15  # of the step
CLEAR_SIGMAS, FLAT_SIGMAS = 10.0, 4.0
FLAT_SHARE = 0.25  # of the others' step; cells on a knee step several times as far as one above it
IDLE_C_RATE, UNSEEN_C_RATE = 0.02, 0.1
STIRRED = 0.1  # of the step that the cells imply, as cold ones have many times the resistance
LATE_S = 3.5  # a step of the cells this long before the sensor's may be the same one
REVERSALS, MISSES = 2, 3  # a single pulse that a sensor drops is two steps
STILL_V = 0.003
# In the cell's own time, while neither the sensor nor the cells show a load.
WAIT_S, FORGET_S = 900.0, 86_400.0


class Point(NamedTuple):
    time_s: float
    load_a: float
    total_v: float
    sample: Sample


class Unreported(NamedTuple):
    """A step of the cells, which a late sensor may yet show."""

    time_s: float
    jump_v: float
    load_a: float


@dataclass(slots=True)
class LoadMemory:
    points: list[Point] = field(default_factory=list)  # a stride apart
    time_s: float = 0.0
    reversals: int = 0  # these two are of steps in a row
    misses: int = 0
    unreported: list[Unreported] = field(default_factory=list)
    steps_v: list[tuple[float, float]] = field(default_factory=list)  # of late, with their times
    waiting_for: str = ""
    unseen_a: float = 0.0
    idle_s: float = 0.0  # since the last odd step, or the cells last moved
    still_v: float = 0.0


class LoadCheck:
    def __init__(self, model: CellModel, ohm: Floats) -> None:
        self._ohm = float(ohm.mean())
        self._one_c_a = model.capacity_ah
        self.memory = LoadMemory()

    @property
    def doubt(self) -> Doubt:
        return Doubt(self.memory.waiting_for, self.memory.unseen_a)

    def examine(
        self, sample: Sample, noise_v: float, clock_s: float | None = None
    ) -> list[Symptom]:
        memory = self.memory
        points = memory.points
        memory.time_s += sample.interval_s if clock_s is None else clock_s
        if memory.reversals or memory.misses or memory.unseen_a or memory.waiting_for:
            self._age(sample)
        if points and memory.time_s - points[-1].time_s < STRIDE_S:
            return []
        points.append(Point(memory.time_s, sample.pack_a, float(sample.cell_v.sum()), sample))
        del points[: -STRIDES - 1]
        self._note_step(noise_v)
        return self._overdue(sample.pack_a) + self._judge(noise_v)

    def _judge(self, noise_v: float) -> list[Symptom]:
        points = self.memory.points
        if len(points) <= STRIDES:
            return []
        load_a = [point.load_a for point in points]
        step_a = load_a[-2] - load_a[1]
        unrest_a = max(abs(load_a[k + 1] - load_a[k]) for k in (0, 1, STRIDES - 2, STRIDES - 1))
        if unrest_a < CALM * abs(step_a) and self._ohm * abs(step_a) > 2 * noise_v:
            return self._after_step(step_a, noise_v)
        jump_v = (points[3].total_v - points[2].total_v) / len(points[0].sample.cell_v)
        least_v = max(self._ohm * UNSEEN_C_RATE * self._one_c_a, CLEAR_SIGMAS * noise_v)
        unseen = abs(jump_v) > least_v and max(map(abs, load_a)) < IDLE_C_RATE * self._one_c_a
        if unseen and np.ptp(load_a) < STIRRED * abs(jump_v) / self._ohm and self._lasts(jump_v):
            self.memory.unreported.append(Unreported(points[3].time_s, jump_v, load_a[3]))
        return []

    def _note_step(self, noise_v: float) -> None:
        memory = self.memory
        before, now = memory.points[-2:][0], memory.points[-1]
        step_v = (now.total_v - before.total_v) / len(now.sample.cell_v)
        if abs(step_v) > FLAT_SIGMAS * noise_v:
            since_s = memory.points[0].time_s - LATE_S
            kept = (step for step in memory.steps_v if step[0] > since_s)
            memory.steps_v = [*kept, (now.time_s, step_v)]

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
        stepped = next(
            p for p in memory.points if (p.load_a - memory.points[0].load_a) / step_a > 0.5
        )
        memory.points.clear()
        jump_v = usual_v[1:-1][np.abs(usual_v[1:-1]).argmax()]
        if jump_v < 0:  # a fall on a knee can outdo the step that ends it
            jump_v = min(jump_v + 2 * max(usual_v[1:-1].max(), 0.0), 0.0)
        sigma_v = noise_v / len(changes_v[0]) ** 0.5
        if abs(jump_v) < max(CLEAR_SIGMAS * sigma_v, 3 * abs(usual_v[0])):
            return []
        if jump_v < 0:
            late = (v * np.sign(step_a) for s, v in memory.steps_v if s > stepped.time_s - LATE_S)
            return [] if max(late, default=0.0) > -jump_v / 3 else self._reversed(step_a)
        self._acquit()
        flat = np.abs(changes_v).max(axis=0) < min(FLAT_SIGMAS * noise_v, FLAT_SHARE * jump_v)
        if flat.any() and jump_v > CLEAR_SIGMAS * noise_v:
            cell = int(flat.argmax()) + 1
            seen = f"the load moved the other cells by {1000 * jump_v:.0f} mV"
            return [Symptom("reading-frozen", f"cell {cell} reads the same, though {seen}", cell)]
        return []

    def _lasts(self, jump_v: float) -> bool:
        """Whether most cells made the step, out of a calm, and kept it."""
        if (changes_v := self._changes_v(jump_v / self._ohm)) is None:
            return False
        shares = np.median(changes_v, axis=1) / jump_v
        lasting = np.abs(shares[:2]).max() < CALM and shares[2:].cumsum().min() > 0.7
        return bool(lasting and np.mean(changes_v[2] / jump_v > CALM) >= 0.7)

    def _overdue(self, load_a: float) -> list[Symptom]:
        memory = self.memory
        memory.unreported = waiting = [
            step
            for step in memory.unreported
            if abs(load_a - step.load_a) < STIRRED * abs(step.jump_v) / self._ohm
        ]
        if not waiting or memory.time_s - waiting[0].time_s < LONGEST_LAG_S:
            return []
        jump_v = waiting.pop(0).jump_v
        memory.misses += 1
        seen = f"the cells stepped by {1000 * jump_v:+.0f} mV while the current sensor read nothing"
        doubt = Doubt(seen, min(abs(jump_v) / self._ohm, self._one_c_a))
        return self._accuse("current-mismatch", doubt, memory.misses >= MISSES)

    def _reversed(self, step_a: float) -> list[Symptom]:
        self.memory.reversals += 1
        seen = f"a step of {step_a:+.1f} A moved the cells the other way"
        if proven := self.memory.reversals >= REVERSALS:
            seen += "; change `invert` in [current_sensor]"
        return self._accuse("current-reversed", Doubt(seen, abs(step_a)), proven)

    def _accuse(self, code: str, doubt: Doubt, proven: bool) -> list[Symptom]:
        if proven:
            self._acquit()  # the fault stands for it now
            return [Symptom(code, doubt.reason)]
        memory = self.memory
        memory.waiting_for = f"{doubt.reason}; the next step will show whether the sensor works"
        memory.unseen_a, memory.idle_s = doubt.unseen_a, 0.0
        return []

    def _age(self, sample: Sample) -> None:
        """A pack may never see another step, so the doubt also ends with a rest."""
        memory = self.memory
        loaded = abs(sample.pack_a) > IDLE_C_RATE * self._one_c_a
        memory.idle_s += sample.interval_s * (not loaded)
        if abs((cell_v := mean_of(sample.cell_v)) - memory.still_v) > STILL_V:
            memory.still_v, memory.idle_s = cell_v, 0.0
        if memory.idle_s > FORGET_S or (loaded and not memory.reversals):  # it is not dead
            self._acquit()
        elif memory.idle_s > WAIT_S:
            memory.waiting_for, memory.unseen_a = "", 0.0

    def _acquit(self) -> None:
        memory = self.memory
        memory.reversals, memory.misses, memory.waiting_for, memory.unseen_a = 0, 0, "", 0.0
