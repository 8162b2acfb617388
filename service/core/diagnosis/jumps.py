"""A reading that jumps while nothing else changes.

The estimator finds such an offset too, but not while it is still unsure of that cell's SOC.
"""

from dataclasses import dataclass, field

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, largest, smallest
from service.core.diagnosis.health import SHIFT_S
from service.core.estimation.surprises import MOST_RESISTANCE
from service.core.readings.measurement import Measurement
from service.core.safety.faults import Symptom
from service.core.safety.limits import Limits

JUMP_V, JUMP_SIGMAS = 0.008, 8.0
SCANS = 6  # the jump lies between the middle two
CALM = 4.0  # times the cell's other changes
LEAD_OHM, STEADY_A = 0.05, 0.02


@dataclass(slots=True)
class JumpMemory:
    jumped_v: Floats  # net
    since_s: float | None = None
    recent: list[Measurement] = field(default_factory=list)


class JumpCheck:
    def __init__(self, ohm: Floats, limits: Limits, speedup: float) -> None:
        self._ohm, self._limits, self._patience_s = ohm, limits, SHIFT_S / speedup
        self.memory = JumpMemory(np.zeros(len(ohm)))

    @property
    def shifting(self) -> bool:
        return self.memory.since_s is not None

    def examine(self, now: Measurement, noise_v: float) -> list[Symptom]:
        """A jump that has not come back in time is named once."""
        memory = self.memory
        memory.recent = [*memory.recent[1 - SCANS :], now]
        least_v = max(JUMP_V, JUMP_SIGMAS * noise_v)
        if len(memory.recent) == SCANS and (jump_v := self._jump_v(least_v)) is not None:
            memory.jumped_v = memory.jumped_v + jump_v
            memory.jumped_v[np.abs(memory.jumped_v) < least_v] = 0.0
            memory.since_s = now.time_s if anywhere(memory.jumped_v) else None
        if memory.since_s is None or now.time_s - memory.since_s < self._patience_s:
            return []
        cell = int(np.abs(memory.jumped_v).argmax())
        seen = f"cell {cell + 1} jumped by {1000 * memory.jumped_v[cell]:+.0f} mV"
        memory.jumped_v, memory.since_s = np.zeros_like(memory.jumped_v), None
        return [Symptom("reading-shifted", f"{seen} with no current to explain it", cell + 1)]

    def _jump_v(self, least_v: float) -> Floats | None:
        recent, limits, middle = self.memory.recent, self._limits, SCANS // 2 - 1
        change_v = recent[middle + 1].scan.cell_v - recent[middle].scan.cell_v
        if not largest(change_v) - smallest(change_v) > least_v:
            return None
        volts = np.array([each.scan.cell_v for each in recent])
        heard = all(
            each.balancing.settled and each.balancing.age_s <= limits.stale_s for each in recent
        )
        # What lies past a limit, or on an open wire, has a fault of its own.
        inside = limits.min_cell_v <= smallest(volts) and largest(volts) <= limits.max_cell_v
        if not (heard and inside) or any(each.scan.findings for each in recent):
            return None
        changes_v = np.diff(volts, axis=0)
        shared_v = np.median(changes_v, axis=1)
        own_v = changes_v - shared_v[:, None]
        flowing_a = np.array([each.balancing.flowing_a for each in recent])
        near_a = _with_neighbours(np.abs(flowing_a).max(axis=0))
        steady = _with_neighbours(np.ptp(flowing_a, axis=0)) < STEADY_A
        allowed_v = least_v + CALM * np.abs(np.delete(own_v, middle, axis=0)).max(axis=0)
        allowed_v += MOST_RESISTANCE * np.ptp(shared_v) + (LEAD_OHM + CALM * self._ohm) * near_a
        # Under load, a jump its way may be a joint that has come loose.
        joint_v = MOST_RESISTANCE * self._ohm * np.nan_to_num(recent[middle].current.now_a)
        allowed_v = np.maximum(allowed_v, joint_v * np.sign(own_v[middle]))
        jumped = steady & (np.abs(own_v[middle]) > allowed_v)
        return own_v[middle] * jumped if anywhere(jumped) else None


def _with_neighbours(current_a: Floats) -> Floats:
    """The most of each cell and the two that share its leads."""
    padded = np.pad(current_a, 1)
    return np.maximum(np.maximum(padded[:-2], padded[2:]), current_a)
