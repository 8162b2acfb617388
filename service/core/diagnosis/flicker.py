"""A reading that jumps away and back, again and again, as through a loose sense wire.

An active balancer in the BMS makes pulses too. They are small, they come in bursts, and the first
of a burst draws the highest or the lowest cell toward the others.
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, largest, smallest
from service.core.diagnosis.jumps import LEAD_OHM, Scan, with_neighbours
from service.core.estimation.surprises import MOST_RESISTANCE

NAMED_AT, FORGETTING_S = 2.5, 6 * 3600.0  # excursions, which fade in the cell's own time
ALIKE = 0.3  # of the jump, by which the way back may differ
PULSE_A, PULSE_C_RATE = 10.0, 1.0  # times the resistance, which may not yet have been learnt
QUIET_SCANS = 15  # between two bursts
EXTREME_V = 0.003


@dataclass(slots=True)
class Flicker:
    """By cell."""

    away_v: Floats  # the jump that has yet to come back
    wirelike: Bools  # no balancer made it
    pulsed: Bools  # a balancer made the last that came back
    quiet: Floats  # scans since the last jump
    excursions: Floats
    last: Scan | None = None
    unfaded_s: float = 0.0
    last_pulse_v: float = 0.0

    @classmethod
    def blank(cls, cells: int) -> "Flicker":
        none = np.zeros(cells)
        return cls(none, none > 0, none > 0, none, none)

    @property
    def pulsing(self) -> Bools:
        return self.pulsed & ~self.wirelike & (self.quiet < QUIET_SCANS)

    @property
    def pulse_v(self) -> float:
        """By how much a balancer may be holding any one reading off just now."""
        return self.last_pulse_v if smallest(self.quiet) < QUIET_SCANS else 0.0

    def add(
        self, scan: Scan | None, interval_s: float, ohm: Floats, least_v: float, one_c_a: float
    ) -> Floats | None:
        """If a reading has jumped: the jumps of the cells that are now to be named, else 0."""
        before, self.last, self.quiet = self.last, scan, self.quiet + 1
        self.unfaded_s += interval_s
        if not (before and scan) or not anywhere(jump_v := _jump_v(before, scan, ohm, least_v)):
            return None
        jumped = jump_v != 0
        back = jumped & (np.abs(jump_v + self.away_v) < ALIKE * np.abs(jump_v))
        self.excursions = self.excursions * math.exp(-self.unfaded_s / FORGETTING_S)
        self.excursions, self.unfaded_s = self.excursions + (back & self.wirelike), 0.0
        self.pulsed = np.where(back, ~self.wirelike, self.pulsed)
        named = self.excursions > NAMED_AT
        found_v, self.excursions = np.where(named, self.away_v, 0.0), self.excursions * ~named

        cell_v = before.cell_v
        end_v = np.where(jump_v < 0, largest(cell_v), smallest(cell_v))
        inward = (np.abs(cell_v - end_v) < EXTREME_V) & (np.ptp(cell_v) > 2 * EXTREME_V)
        small = np.abs(jump_v) < ohm * min(PULSE_A, PULSE_C_RATE * one_c_a)
        pulse = small & (inward | (self.quiet < QUIET_SCANS) | (self.pulse_v > 0))
        if anywhere(pulses := back & self.pulsed):
            self.last_pulse_v = largest(np.abs(jump_v) * pulses)
        self.wirelike = np.where(jumped, ~pulse, self.wirelike)
        self.away_v = np.where(jumped, jump_v * ~back, self.away_v)
        self.quiet = self.quiet * ~jumped
        return found_v


def _jump_v(before: Scan, after: Scan, ohm: Floats, least_v: float) -> Floats:
    """Each cell's own change, where neither the load nor the equalizer can have made it."""
    change_v = after.cell_v - before.cell_v
    if not largest(change_v) - smallest(change_v) > least_v:
        return 0 * ohm
    shared_v = float(np.median(change_v))
    near_a = with_neighbours(np.maximum(np.abs(before.balance_a), np.abs(after.balance_a)))
    margin_v = MOST_RESISTANCE * abs(shared_v) + 2 * (LEAD_OHM + 2 * ohm) * near_a
    own_v = change_v - shared_v
    return np.where(np.abs(own_v) > least_v + margin_v, own_v, 0.0)
