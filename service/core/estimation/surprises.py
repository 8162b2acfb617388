"""What to doubt when one cell's voltage is out of line with all that is believed.

Most cells are much alike, and a few are far out: a loose busbar, a leak, a shifted tap. A Gaussian
wide enough for the few would learn nothing of the many. So the filter is narrow until a cell
surprises it. Then every cause that could explain the surprise is put in doubt, and later voltages
decide between them. Charge cannot jump, so SOC is such a cause only as far as it may have strayed
unseen.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, largest, median_of
from service.core.estimation.belief import Belief, Surprise
from service.core.estimation.states import OWN_STATES, State
from service.core.estimation.voltage import Readings
from service.core.window import UNKNOWN_C_RATE, Window

SURPRISE_SIGMAS = 4.0
LASTING_SIGMAS, LASTING_MEMORY = 1.0, 0.9  # the filter hides most of a slow drift, but trails it
# The most that SOC may stray: as shares of the load's and the equalizer's charge, and in an hour.
BY_LOAD, BY_BALANCING, BY_LEAK = 0.3, 1.0, 0.03
FARTHEST = 0.5
MOST_RESISTANCE, LEAST_RESISTANCE = 60.0, 0.2  # over the model's, with the joints
MOST_WEAR = 4.0  # of the cell itself
SHORTEST_LEAK_H = 0.1
LOAD_STEP = 0.3
COINCIDENCE = 0.15  # an offset is unlikely to appear just as the load changes
SETTLING_H = 3.0  # how long a correction after a surprise stays unconfirmed
CREEP_H, CREEP_SOC = 24.0, 0.01  # the same for what came with no surprise, beyond this much
PLACED_SIGMA = 0.01  # a cell that is known this well has been seen off the plateau
VAGUE_SOC = 0.1  # a cell whose place was vague may honestly turn out to be this far off
GROWN = 0.05  # of capacity; cells only wear down, so one that gains this much is suspect
INWARD_LEAK = 0.003  # SOC an hour
QUIET_V = 0.015
RECENT = 0.6  # each surprise in a row suggests that a leak began this much more recently
LEAST_SLOPE_V = 0.3  # on a flatter curve, a few millivolts are not held against the SOC
NONLINEAR = 0.03  # SOC; the filter would not find its own way this far along the curve


def out_of_line(surprise: Surprise, sigmas: float = SURPRISE_SIGMAS) -> Bools:
    """The cells that are so under every hypothesis."""
    return _worst(_sigmas(surprise).min(axis=0), sigmas)


def _sigmas(surprise: Surprise) -> Floats:
    return np.abs(surprise.own_residual) * np.sqrt(surprise.own_precision)


def _worst(apart: Floats, least: float) -> Bools:
    """A wild cell drags the fit and makes sound ones look odd, so the worst go first."""
    odd: Bools = apart > max(least, 0.6 * largest(apart))
    return odd


def _beyond(soc: Floats, allowed: Floats | float) -> Floats:
    return soc - np.minimum(np.maximum(soc, -allowed), allowed)


def resistance_needed(apart_v: Floats, readings: Readings, resistance: Floats) -> Floats:
    """The change in relative resistance that would explain each voltage; 0 where none can."""
    needed = apart_v / np.where(readings.ohmic_v == 0, 1e-12, readings.ohmic_v)
    possible = (resistance + needed > LEAST_RESISTANCE) & (resistance + needed < MOST_RESISTANCE)
    return np.where(possible, needed, 0.0)


def only(state: State, sigma: Floats) -> Floats:
    """An error of one state, for `Belief.with_own`."""
    error = np.zeros((OWN_STATES, len(sigma)))
    error[state] = sigma
    return error


@dataclass(slots=True)
class Surprises:
    """Arrays are by cell, and are replaced, never written to."""

    strayed: Floats  # how far each SOC may be off with no voltage showing it
    unread: Floats  # the most that it has moved since its last voltage
    crept: Floats  # all corrections while well known
    wandered: Floats  # all since the cell was placed
    suspect_h: Floats  # for how long `corrected` is still added to
    trailing: Floats  # the recent mean of each residual, in sigmas
    calm_h: Floats  # since the last surprise
    leaking_h: Floats  # for how long a leak was then taken to have run
    corrected: Floats  # after surprises: while vague, and well known
    tolerance_v: Floats  # of the last voltage
    well_known: Bools
    recent_a: list[float] = field(default_factory=list)  # the load in the last three windows
    load_a: float = 0.0  # the last window's RMS
    load_has_stepped: bool = False
    any_yet: bool = False

    @classmethod
    def blank(cls, cells: int) -> "Surprises":
        none, two = np.zeros(cells), np.zeros((2, cells))
        never, no = none + np.inf, none > 0
        return cls(none, none, none, none, none, none, none, none, two, never, no)

    def advance(self, window: Window) -> None:
        hours = window.duration_s / 3600
        load = np.abs(window.pack_charge) + UNKNOWN_C_RATE * window.missed_s / 3600
        moved = BY_LOAD * load + BY_BALANCING * np.abs(window.balance_charge)
        self.strayed = np.minimum(self.strayed + moved + BY_LEAK * hours, FARTHEST)
        self.unread = self.unread + load + moved + BY_LEAK * hours
        self.calm_h = self.calm_h + hours
        self.recent_a = [*self.recent_a[-2:], window.pack_a] if hours else []
        self.suspect_h = np.maximum(self.suspect_h - hours, 0.0)
        self.corrected = self.corrected * np.where(
            self.suspect_h > 0, 1.0, math.exp(-hours / SETTLING_H)
        )
        self.crept = self.crept * math.exp(-hours / CREEP_H)
        self.wandered = self.wandered * math.exp(-hours / CREEP_H)
        self.load_a = window.load_a
        self.load_has_stepped |= self._load_stepping

    @property
    def _load_stepping(self) -> bool:
        load_a = self.recent_a or [0.0]
        return max(load_a) - min(load_a) > LOAD_STEP * max(map(abs, load_a))

    def unconfirmed(self, bias: Floats, size: Floats, leak: Floats, expected: Floats) -> Floats:
        """SOC that has come from nowhere, or may be resistance, and may yet go.

        `size` is each capacity over its label. A cell that seems to have grown, or to `leak`
        inward, is likely misread. Corrections of up to `expected` have a known cause.
        """
        grown = (size > max(median_of(size), 1.0) + GROWN) | (leak < -INWARD_LEAK)
        wandered = np.where(grown, self.wandered, _beyond(self.wandered, VAGUE_SOC))
        vague, known = self.corrected
        found = known + _beyond(vague, VAGUE_SOC)
        for other in _beyond(self.crept, CREEP_SOC + np.abs(expected)), wandered, bias:
            found = np.where(np.abs(other) > np.abs(found), other, found)
        unconfirmed: Floats = found
        return unconfirmed

    def settle(self, cells: Bools) -> None:
        """What these cells have seemed to do has a known cause."""
        kept = ~cells
        self.crept, self.wandered = self.crept * kept, self.wandered * kept
        self.corrected, self.trailing = self.corrected * kept, self.trailing * kept

    def note_correction(self, moved: Floats, sigma: Floats) -> None:
        """By how much the voltages have just moved SOCs that had these relative sigmas."""
        suspect = self.suspect_h > 0
        # The doubt that a surprise itself brings does not make its cell vague.
        known = self.well_known = (sigma < PLACED_SIGMA) | (self.well_known & suspect)
        self.corrected = self.corrected + moved * suspect * np.array([~known, known])
        self.crept = self.crept + moved * known
        # On a plateau, a drifting reading makes its cell vague as it leads it away.
        self.wandered = self.wandered + moved * np.isfinite(sigma)

    def find(self, belief: Belief, readings: Readings, surprise: Surprise) -> Floats:
        """Each surprising cell's residual, else 0.

        An unlikely hypothesis may explain a cell that creeps up a knee, but not one that jumps.
        """
        if not anywhere(odd := _worst(belief.weight @ _sigmas(surprise), SURPRISE_SIGMAS)):
            return np.zeros(len(odd))
        apart_v = np.where(odd, belief.weight @ surprise.own_residual, 0.0)
        _, by_soc_v = self._by_soc(readings, belief.average[State.SOC], apart_v, belief.weight)
        jumped = by_soc_v < np.abs(apart_v) / 2
        return np.where(jumped | (_sigmas(surprise).min(axis=0) > SURPRISE_SIGMAS), apart_v, 0.0)

    def confirmed(
        self, belief: Belief, readings: Readings, surprise: Surprise, cells: Bools
    ) -> Belief:
        """A voltage that is in line bounds the SOC. One that keeps to one side surprises too."""
        sigma_v = np.where(cells, belief.weight @ surprise.own_precision, 1.0) ** -0.5
        self.tolerance_v = np.where(cells, (SURPRISE_SIGMAS + 1) * sigma_v, self.tolerance_v)
        hidden_v = self.tolerance_v + readings.usual.hysteresis_v + readings.load_v / 2
        bound = np.minimum(self.strayed, hidden_v / readings.slope_v())
        self.strayed = np.where(cells, bound, self.strayed)
        self.unread = np.where(readings.window.read, 0.0, self.unread)
        sigmas = np.where(cells, belief.weight @ surprise.own_residual / sigma_v, 0.0)
        self.trailing = LASTING_MEMORY * self.trailing + (1 - LASTING_MEMORY) * sigmas
        if not anywhere(odd := cells & (np.abs(self.trailing) > LASTING_SIGMAS)):
            return belief
        apart_v = np.where(odd, 2 * self.trailing * sigma_v, 0.0)
        self.trailing = np.where(odd, 0.0, self.trailing)
        return self.widened(belief, readings, apart_v)

    def widened(self, belief: Belief, readings: Readings, apart_v: Floats) -> Belief:
        """`apart_v` is 0 for the cells that are in line."""
        odd, self.any_yet = apart_v != 0, True
        size_v, mean = np.abs(apart_v), belief.average
        moved, by_soc_v = self._by_soc(readings, mean[State.SOC], apart_v, belief.weight)
        ohmic = resistance_needed(apart_v, readings, 1 + mean[State.OHMIC])
        worn = np.clip(ohmic, -MOST_WEAR, MOST_WEAR)
        at_step = self._load_stepping & (self.calm_h > SHORTEST_LEAK_H)
        lag_v = np.minimum(size_v, readings.load_v * (1.0 if self._load_stepping else LOAD_STEP))

        leaking_h = np.maximum(np.maximum(self.calm_h, RECENT * self.leaking_h), SHORTEST_LEAK_H)
        self.leaking_h = np.where(odd, leaking_h, self.leaking_h)
        self.suspect_h = np.where(odd, SETTLING_H / 3, self.suspect_h)
        self.calm_h = np.where(odd, 0.0, self.calm_h)
        # Under load, a surprise is far likelier to be the model's fault than a leak.
        leak = np.clip(moved, -NONLINEAR, NONLINEAR) / np.hypot(1, readings.load_v / QUIET_V)
        leak *= (by_soc_v / (size_v + 1e-9)) ** 2
        offset_v = (size_v - by_soc_v) * np.where((ohmic != 0) & at_step, COINCIDENCE, 1.0)
        belief = belief.with_own(
            only(State.SOC, moved),
            only(State.SOC, leak)
            - only(State.LEAK, np.clip(2 * leak / leaking_h, -BY_LEAK, BY_LEAK)),
            only(State.OHMIC, ohmic),  # a joint
            only(State.OHMIC, worn) + only(State.POLARISATION, worn),
            only(State.LAG, lag_v),
            only(State.CHANNEL, offset_v),
        )
        far = (np.abs(moved) > NONLINEAR) & (by_soc_v >= 0.9 * size_v)
        shifted = belief.mean.copy()
        shifted[:, State.SOC] += np.where(far, moved / 2, 0.0)
        return replace(belief, mean=shifted)

    def _by_soc(
        self, readings: Readings, soc: Floats, apart_v: Floats, weight: Floats
    ) -> tuple[Floats, Floats]:
        """How far each SOC may have moved to explain its voltage, and how many volts that does."""
        model, size_v = readings.model, np.abs(apart_v)
        farthest = self.strayed + 3 * weight @ (readings.sigma + np.abs(readings.soc - soc))
        here_v = model.rest_v(soc)
        needed = model.soc_at(here_v + apart_v) - np.clip(soc, 0, 1)
        there = model.at(soc + np.clip(needed, -farthest, farthest), np.nan)
        # However wrong the SOC is, the voltage can have parted from it only so fast.
        gradual_v = self.tolerance_v + 2 * there.ocv_slope_v * self.unread
        reach_v = np.minimum(np.minimum(np.abs(there.ocv_v - here_v), gradual_v), size_v)
        # What explains only a little of a surprise is not its cause.
        moved = np.minimum(np.abs(needed), farthest) * (reach_v / (size_v + 1e-9)) ** 2
        return np.sign(apart_v) * np.minimum(moved, size_v / LEAST_SLOPE_V), reach_v
