"""Charge that the owner's BMS may have moved, which no sensor of ours counts.

Its balancer goes by voltage. So against the median cell, it can take charge from a cell only while
that cell reads higher, and add charge only while it reads lower. A short goes on past the median.
Its supply is small, and comes from a run of neighbours or from an end of the string.

Charge is in SOC. Arrays are by earlier state and cell, or by cell.
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere
from service.core import tuning
from service.core.diagnosis.charge_balance import Comparison
from service.core.safety.faults import Symptom


def balanced(compared: Comparison, gained: Floats, one_c_a: float) -> Floats:
    """The part of what each cell has `gained` that another balancer could have moved."""
    c_rate = _most_c_rate(one_c_a)
    return np.clip(gained, -c_rate * compared.high_h, c_rate * compared.low_h)


def kept_in_reach(compared: Comparison, gained: Floats) -> Bools:
    """A slow leak keeps its cell low, so the odd hour above the median does not excuse it."""
    high_h, low_h = compared.high_h, compared.low_h
    return np.where(gained < 0, high_h, low_h) > tuning.MINOR_SHARE * (high_h + low_h)


def _most_c_rate(one_c_a: float) -> float:
    return min(tuning.BMS_MOST_A / one_c_a, tuning.UNKNOWN_C_RATE)


def supply_c_rate(compared: Comparison, one_c_a: float) -> Floats:
    """The fastest that each cell may be parting from the others by feeding the BMS."""
    own, most = compared.gained, tuning.BMS_SUPPLY_A / one_c_a
    beside = np.pad(own, ((0, 0), (1, 1)))
    in_a_run = np.maximum(beside[:, :-2] * own, beside[:, 2:] * own) > own**2 / 2
    lone = np.zeros(own.shape[1])
    lone[[0, -1]] = min(most, tuning.BMS_C_RATE)
    return np.where(in_a_run, most, lone)


@dataclass(slots=True)
class OtherBalancer:
    """What has been seen of one. Each time counts down."""

    seen_s: Floats  # by cell
    unlike_a_leak_s: float = 0.0
    c_rate: float = 0.0  # the estimate of its mean current, while a cell is in its reach
    conflict_s: float = 0.0
    conflict: str = ""
    conflict_cell: int = 0
    presumed_s: float = 0.0  # a watched BMS has said that it balances, or does not say
    admitted_s: float = 0.0  # it has said so

    @property
    def present(self) -> bool:
        """One cell that sinks to the others may as well be leaking."""
        return self.unlike_a_leak_s > 0 and int(np.count_nonzero(self.seen_s > 0)) > 1

    @property
    def rms_c_rate(self) -> float:
        return self.c_rate * self.present

    @property
    def symptoms(self) -> list[Symptom]:
        told = bool(self.conflict_s > 0)
        return [Symptom("balancer-conflict", self.conflict, self.conflict_cell + 1)] * told

    def hear(self, balancing: bool | None) -> None:
        """What a watched BMS says of itself."""
        self.presumed_s = self.presumed_s if balancing is False else tuning.HABIT_S
        self.admitted_s = tuning.HABIT_S if balancing else self.admitted_s

    def advance(self, elapsed_s: float) -> None:
        self.seen_s = np.maximum(self.seen_s - elapsed_s, 0.0)
        self.unlike_a_leak_s = max(self.unlike_a_leak_s - elapsed_s, 0.0)
        self.conflict_s -= elapsed_s
        self.admitted_s = max(self.admitted_s - elapsed_s, 0.0)
        self.presumed_s = max(self.presumed_s - elapsed_s, 0.0)
        self.c_rate *= math.exp(-elapsed_s / tuning.HABIT_S)

    def note(
        self, compared: Comparison, moved: Floats, fast: Bools, hours: Floats, one_c_a: float
    ) -> tuple[Bools, float]:
        """`moved` is proven, and in its reach. Returns the cells fought over, and a wait."""
        self.seen_s = np.where(moved.any(axis=0), tuning.HABIT_S, self.seen_s)
        if anywhere(fast | (moved > 0)):
            self.unlike_a_leak_s = tuning.HABIT_S
        reach_h = np.where(moved < 0, compared.high_h, compared.low_h)
        # On a plateau the likeliest charge can be wild, so it is held to the proven.
        size = np.clip(np.abs(compared.gained), np.abs(moved), tuning.KNEE_STRETCH * np.abs(moved))
        # Over a shorter time, the drop of its own current would pass for charge.
        c_rate = float((size / np.maximum(reach_h, tuning.SPELL_S / 7200)).max())
        self.c_rate = min(max(self.c_rate, c_rate), _most_c_rate(one_c_a))

        opposed = -compared.dose * np.sign(moved) > tuning.UNVERIFIED_SOC
        undone = np.abs(moved) * (opposed & (fast | self.present))
        fought: Bools = np.count_nonzero(undone, axis=0) > 0
        if not anywhere(fought):
            return fought, 0.0
        at, cell = divmod(int(undone.argmax()), undone.shape[1])
        likeliest = size[at, cell]
        rate = float(likeliest / hours[at, 0])
        self.conflict_s, self.conflict_cell = tuning.MEMORY_S, cell
        self.conflict = (
            f"cell {cell + 1} was moved by {100 * compared.dose[at, cell]:+.1f} points, and "
            f"something moved it back by {100 * likeliest:.1f}, at about {rate * one_c_a:.2f} A"
        )
        # A short in a cell that we feed looks like a fight. Left alone, it goes on, and shows.
        losing = bool(fast[at, cell] and moved[at, cell] < 0)
        return fought, losing * min(3600 * 2 * tuning.UNVERIFIED_SOC / rate, tuning.SETTLING_S)
