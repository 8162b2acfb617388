"""A reading that jumps against the others while the currents hold still. Charge cannot jump."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, largest, median_of, smallest
from service.core.diagnosis.outliers import Bounds, least_outlier, outliers
from service.core.estimation.surprises import MOST_RESISTANCE

JUMP_V, JUMP_SIGMAS = 0.008, 8.0
BLEED_C_RATE = 0.15  # a BMS that starts to bleed a cell makes a jump of this times its resistance
SCANS = 6  # the jump lies between the middle two
CALM = 4.0  # times the cell's other changes
LEAD_OHM, STEADY_A = 0.05, 0.02


class Scan(NamedTuple):
    cell_v: Floats  # as read, with the leads
    balance_a: Floats
    load_a: float


@dataclass(slots=True)
class Jumps:
    jumped_v: Floats  # net
    age_s: float = 0.0  # of the last jump
    recent: list[Scan] = field(default_factory=list)

    def add(self, scan: Scan | None, interval_s: float, ohm: Floats, least_v: float) -> bool:
        """Whether a reading has just jumped. A scan that cannot be trusted is None."""
        self.age_s += interval_s
        self.recent = [*self.recent[1 - SCANS :], scan] if scan else []
        if len(self.recent) < SCANS:
            return False
        change_v = self.recent[SCANS // 2].cell_v - self.recent[SCANS // 2 - 1].cell_v
        if not largest(change_v) - smallest(change_v) > least_v:
            return False
        if anywhere(jump_v := _jump_v(self.recent, ohm, least_v)):
            net_v = self.jumped_v + jump_v
            self.jumped_v, self.age_s = np.where(np.abs(net_v) < least_v, 0.0, net_v), 0.0
        return anywhere(jump_v)


def least_jump_v(ohm: Floats, one_c_a: float, noise_v: float) -> float:
    return max(JUMP_V, JUMP_SIGMAS * noise_v, BLEED_C_RATE * one_c_a * median_of(ohm))


def _jump_v(recent: list[Scan], ohm: Floats, least_v: float) -> Floats:
    middle = SCANS // 2 - 1
    changes_v = np.diff([scan.cell_v for scan in recent], axis=0)
    shared_v = np.median(changes_v, axis=1)
    own_v = changes_v - shared_v[:, None]
    balance_a = np.array([scan.balance_a for scan in recent])
    near_a = with_neighbours(np.abs(balance_a).max(axis=0))
    steady = with_neighbours(np.ptp(balance_a, axis=0)) < STEADY_A
    margin_v = CALM * np.abs(np.delete(own_v, middle, axis=0)).max(axis=0)
    margin_v += MOST_RESISTANCE * np.ptp(shared_v) + (LEAD_OHM + CALM * ohm) * near_a
    # Under load, a jump its way may be a joint that has come loose.
    joint_v = MOST_RESISTANCE * ohm * np.nan_to_num(recent[middle].load_a)
    margin_v = np.maximum(margin_v, joint_v * np.sign(own_v[middle]) - least_v)
    own = Bounds.around(own_v[middle], np.where(steady, margin_v, np.inf))
    least_v = least_outlier(own_v[middle], least_v)
    return np.where(outliers(own, Bounds(*np.zeros((2, 1))), least_v), own_v[middle], 0.0)


def with_neighbours(current_a: Floats) -> Floats:
    """The most of each cell and the two that share its leads."""
    padded = np.pad(current_a, 1)
    return np.maximum(np.maximum(padded[:-2], padded[2:]), current_a)
