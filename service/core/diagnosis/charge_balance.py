"""Charge that a cell has gained or lost on the others, and that no counted current explains.

The pack's present state is compared with earlier ones that were like it. Between two of them, a
cell's voltage shows how far it has moved, and the equalizer's count how far it was moved. The rest
is the load's doing, which all cells share, or else a leak or a false reading.

The cell model may be another make's, so everything is computed as bounds that hold for any
plausible curve and resistance: the set-membership test of Puig, "Fault diagnosis and fault tolerant
control using set-membership approaches", 2010. Charge is in SOC, and time is the cell's own.
"""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import mean_of, median_of
from service.core.cells.model import CellModel
from service.core.diagnosis.outliers import KNEE_SOC, Bounds, apart_v
from service.core.estimation.interface import Estimate, Sample

# A plausible cell, beside the model. Its curve is the model's, moved up or down and stretched.
CURVE_SHIFT_V, SHIFTS = 0.04, np.linspace(-1, 1, 5)[:, None, None]
STRETCHES = 0.5, 2.0
MOST_DOSE_EFFECT = 5.0  # a knee that the model lacks, or a small cell, makes more of a dose
UNEQUAL_SHARE = (
    1.0  # of the load's charge, by which a cell of half the capacity parts from the rest
)
MOST_SAG, UNEQUAL_SAG = 3.0, 0.2  # times the model's; and the share of that by which cells differ
SLOW_RELAXATION_S, IDLE_C_RATE = 3600.0, 0.015
# How exactly a like state repeats.
READING_V, SAG_ERROR, LEAD_OHM = 0.0015, 0.1, 0.001
SAG_PER_K, OCV_V_PER_K = 0.03, 0.0003
DOSE_ERROR, LOAD_ERROR, LOAD_ERROR_PER_H = 0.02, 0.02, 0.002
# The states that are kept lie evenly in these units.
MOST_STATES = 64
UNLIKE_V, UNLIKE_C_RATE, AGE_FACTOR = 0.04, 0.05, 1.6
YOUNGEST_S, OLDEST_S = 30.0, 60 * 86_400.0


class Row(IntEnum):
    VOLTS = 0
    DOSE = 1  # net, by the equalizer
    GROSS_DOSE = 2
    OHMIC_A = 3  # the current, times the cell's share of a step
    ERROR_V = 4  # of this one reading
    LAGGED_A = 5  # through the slow RC pair's resistor
    SLOWER_A = 6  # the same, for a make that relaxes far more slowly
    HYSTERESIS = 7
    CELSIUS = 8
    UNREST_A = 9  # by which the current has lately changed, as the fast RC pair still follows it


class Counted(NamedTuple):
    """Since the last state."""

    elapsed_s: float
    missed_s: float  # without a pack current
    dose: Floats
    load: float
    unsteady_v: Floats  # by how much each cell moved against the others in the last sample


@dataclass(slots=True)
class Tally:
    """Of the samples since the last state, in the clock's time."""

    balance_as: Floats
    load_as: float = 0.0
    elapsed_s: float = 0.0
    missed_s: float = 0.0  # without a pack current
    samples: int = 0
    cell_v: list[Floats] = field(default_factory=list)  # the last two, which outlast `taken`

    def add(self, sample: Sample, sensed: bool = True) -> None:
        self.samples += 1
        self.cell_v = [*self.cell_v[-1:], sample.cell_v]
        self.elapsed_s += sample.interval_s
        self.balance_as += sample.mean_balance_a * sample.interval_s
        if sensed and math.isfinite(sample.mean_pack_a):
            self.load_as += sample.mean_pack_a * sample.interval_s
        else:
            self.missed_s += sample.interval_s

    def taken(self, model: CellModel, capacity_ah: Floats) -> Counted:
        """The count so far, after which it starts again."""
        full_as, speedup = 3600 * capacity_ah, model.speedup
        dose, load = self.balance_as / full_as, self.load_as / mean_of(full_as)
        unsteady_v = np.nan_to_num(np.abs(apart_v(self.cell_v[-1] - self.cell_v[0])))
        counted = Counted(self.elapsed_s * speedup, self.missed_s * speedup, dose, load, unsteady_v)
        self.balance_as, self.samples = np.zeros_like(dose), 0
        self.load_as = self.elapsed_s = self.missed_s = 0.0
        return counted


@dataclass(frozen=True, slots=True)
class State:
    time_s: float
    median_v: float
    c_rate: float
    unsettled: float  # C-rate, by which the load was off its lagged value
    load: float  # counted so far
    load_error: float  # the same
    rows: Floats  # by `Row` and cell; in single precision, as each keyframe holds them all

    def __deepcopy__(self, memo: object) -> "State":
        return self  # nothing writes to it


class Comparison(NamedTuple):
    """By earlier state, and then by cell. The bounds are first of all by plausible curve."""

    since_s: Floats
    own: Bounds  # of how far each cell has moved, less its dose
    peers: Bounds  # of what the load can account for
    dose: Floats  # against the median cell's
    gained: Floats  # the likeliest difference between `own` and `peers`


@dataclass(slots=True)
class ChargeBalance:
    rows: Floats
    recent_a: Floats
    time_s: float = 0.0
    load: float = 0.0
    load_error: float = 0.0
    pinned_s: float | None = None
    states: list[State] = field(default_factory=list)  # the oldest first

    @classmethod
    def blank(cls, cells: int) -> "ChargeBalance":
        rows = np.zeros((len(Row), cells))
        rows[Row.VOLTS] = np.nan
        return cls(rows, np.zeros(cells))

    def advance(self, model: CellModel, sample: Sample, counted: Counted, share: Floats) -> State:
        """The sample has a voltage for some cell. `share` is the least of each in a step."""
        rows, (elapsed_s, missed_s, dose, load, _) = self.rows, counted
        one_c_a, hours = model.capacity_ah * model.speedup, elapsed_s / 3600
        self.time_s += elapsed_s
        self.load += load
        self.load_error += LOAD_ERROR * abs(load) + LOAD_ERROR_PER_H * hours + missed_s / 3600
        a_per_soc, moved = one_c_a / max(hours, 1e-9), load + dose
        pack_a = sample.pack_a if math.isfinite(sample.pack_a) else 0.0
        rows[Row.VOLTS] = sample.cell_v
        rows[Row.DOSE] += dose
        rows[Row.GROSS_DOSE] += np.abs(dose)
        rows[Row.OHMIC_A] = np.maximum(share, 1.0) * pack_a + sample.balance_a
        lead_a = np.diff(sample.balance_a, 2, prepend=0.0, append=0.0)
        rows[Row.ERROR_V] = LEAD_OHM * np.abs(lead_a) + counted.unsteady_v
        for row, target, rate in (
            (Row.LAGGED_A, moved * a_per_soc, elapsed_s / (model.tau2_s * model.speedup)),
            (Row.SLOWER_A, moved * a_per_soc, elapsed_s / SLOW_RELAXATION_S),
            (Row.HYSTERESIS, np.sign(moved), model.hysteresis_rate * np.abs(moved)),
        ):
            rows[row] += (rows[row] - target) * np.expm1(-rate)
        mean_a, now_a = moved * a_per_soc, pack_a + sample.balance_a
        kept = math.exp(-elapsed_s / (2 * model.tau1_s * model.speedup))
        self.recent_a = mean_a + kept * (self.recent_a - mean_a)
        rows[Row.UNREST_A] = np.maximum(np.abs(now_a - mean_a), np.abs(now_a - self.recent_a))
        rows[Row.CELSIUS] = sample.temperature_c
        return State(
            self.time_s,
            median_of(sample.cell_v[np.isfinite(sample.cell_v)]),
            pack_a / one_c_a,
            abs(pack_a - median_of(rows[Row.LAGGED_A])) / one_c_a,
            self.load,
            self.load_error,
            rows.astype(np.float32),
        )

    def keep(self, state: State, pinned_s: float | None) -> None:
        """While a state is pinned, the next comparison includes it."""
        self.pinned_s = pinned_s
        self.states = (
            [*self.states, state] if pinned_s is not None else _thinned([*self.states, state])
        )

    def compare(self, model: CellModel, estimate: Estimate, unseen_load_a: float) -> Comparison:
        """The newest state with the likest earlier one of each age.

        A joint may have come loose under `unseen_load_a`, with no step since to show it.
        """
        now, earlier = self.states[-1], _likest(self.states, self.pinned_s)
        then = np.array([state.rows for state in earlier], dtype=float).swapaxes(0, 1)
        counts = np.array([(state.time_s, state.load, state.load_error) for state in earlier])
        since_s, load, load_error = counts.T[..., None]
        change = self.rows[:, None] - then
        one_c_a = model.capacity_ah * model.speedup
        rest_v, shift_v, rise_v = _at_rest(model, estimate, then, change)
        common = _middle(change[Row.DOSE])
        dose = change[Row.DOSE] - common
        by_count = Bounds.around(now.load - load + common, now.load_error - load_error)

        likeliest = np.nan_to_num(_moved(model, rest_v, change[Row.VOLTS])) - dose
        level = _middle(likeliest)
        by_load = np.clip(level, *by_count)
        knee_v = _on_a_knee_v(then, self.rows[:, None], by_load, one_c_a)
        rises_v = rise_v.low - knee_v.high, rise_v.high - knee_v.low
        moved = _moved(model, rest_v + SHIFTS * shift_v, np.array(rises_v))
        low, high = np.concatenate([stretch * moved for stretch in STRETCHES], axis=1).reshape(
            2, -1, *dose.shape
        )
        error = DOSE_ERROR * change[Row.GROSS_DOSE]
        dosed = _scaled(Bounds(dose, dose), 1.0, MOST_DOSE_EFFECT)
        own = Bounds(
            np.fmax(low - dosed.high - error, -np.inf), np.fmin(high - dosed.low + error, np.inf)
        )
        low, high = _combined(own.agreed(), by_count)
        peers = Bounds(
            low - UNEQUAL_SHARE * np.abs(by_load), high + UNEQUAL_SHARE * np.abs(by_load)
        )
        if unseen_load_a > IDLE_C_RATE * one_c_a:
            own.low[:] = -np.inf
        elif unseen_load_a < -IDLE_C_RATE * one_c_a:
            own.high[:] = np.inf
        return Comparison(since_s[:, 0], own, peers, dose, likeliest - level)


def _at_rest(
    model: CellModel, estimate: Estimate, then: Floats, change: Floats
) -> tuple[Floats, Floats, Bounds]:
    """Each earlier OCV, how far the curve may lie from it, and bounds on the OCV's rise since."""
    cell = model.at(estimate.soc, then[Row.CELSIUS, -1] + change[Row.CELSIUS, -1])
    ohm = np.maximum(cell.r0_ohm + cell.r1_ohm, median_of(estimate.resistance_ohm) / 2)
    sag_v = ohm * then[Row.OHMIC_A] + cell.r2_ohm * then[Row.LAGGED_A]
    rest_v = then[Row.VOLTS] - sag_v - cell.hysteresis_v * then[Row.HYSTERESIS]
    warming = np.nan_to_num(np.abs(change[Row.CELSIUS]))
    drift_v = (SAG_ERROR + SAG_PER_K * warming) * np.abs(sag_v) + OCV_V_PER_K * warming
    parts_v = np.array(
        [
            ohm * change[Row.OHMIC_A],
            cell.r2_ohm * change[Row.LAGGED_A],
            ohm * change[Row.SLOWER_A] / MOST_SAG,
            cell.hysteresis_v * change[Row.HYSTERESIS],
            drift_v / MOST_SAG,
            -drift_v / MOST_SAG,
        ]
    )
    # Most of a change in sag is the same in every cell, so it is tried at its least and its most.
    common_v = _middle(parts_v)
    common = _sum(common_v)
    own = _sum(parts_v - common_v)
    error_v = READING_V + UNEQUAL_SAG * np.maximum(-common.low, common.high)
    error_v = error_v + ohm * (2 * then[Row.UNREST_A] + change[Row.UNREST_A])
    error_v += 2 * then[Row.ERROR_V] + change[Row.ERROR_V]
    rise_v = change[Row.VOLTS] - np.array(common)[:, None]
    bounds = Bounds(rise_v - own.high - error_v, rise_v - own.low + error_v)
    return rest_v, CURVE_SHIFT_V + np.abs(sag_v), bounds


def _sum(parts_v: Floats) -> Bounds:
    """Of changes in sag, each of which is from nothing to `MOST_SAG` times the model's."""
    return Bounds(*(MOST_SAG * side(parts_v, 0.0).sum(axis=0) for side in (np.minimum, np.maximum)))


def _middle(values: Floats) -> Floats:
    """Of the cells; quicker than numpy's median."""
    ordered, cells = np.sort(values), values.shape[-1]
    return (ordered[..., cells // 2, None] + ordered[..., (cells - 1) // 2, None]) / 2


def _on_a_knee_v(then: Floats, now: Floats, level: Floats, one_c_a: float) -> Bounds:
    """On a knee, a cell's whole distance from the others may go with the load or the level."""
    loads = [Row.OHMIC_A, Row.LAGGED_A, Row.SLOWER_A]
    then_a, now_a = (_middle(rows[loads]) for rows in (then, now))
    most_a = np.maximum(np.abs(then_a), np.abs(now_a)).max(axis=0) + IDLE_C_RATE * one_c_a
    by_load, by_level = (now_a - then_a) / most_a, level / KNEE_SOC
    then_v, now_v = (np.abs([apart_v(v) for v in rows[Row.VOLTS]]) for rows in (then, now))
    far_v = np.maximum(then_v, now_v)
    return Bounds(
        far_v * (np.minimum(by_load.min(axis=0), 0.0) + np.minimum(by_level, 0.0)),
        far_v * (np.maximum(by_load.max(axis=0), 0.0) + np.maximum(by_level, 0.0)),
    )


def _moved(model: CellModel, from_v: Floats, rise_v: Floats) -> Floats:
    """The SOC that such a rise takes on the model's curve."""
    soc, curve_v = model.tables.room_curve
    curve_v = np.maximum.accumulate(curve_v)
    return np.asarray(np.interp(from_v + rise_v, curve_v, soc) - np.interp(from_v, curve_v, soc))


def _scaled(bounds: Bounds, least: float, most: float) -> Bounds:
    low, high = bounds
    return Bounds(np.minimum(least * low, most * low), np.maximum(least * high, most * high))


def _combined(one: Bounds, other: Bounds) -> Bounds:
    """Where they overlap, both hold. Where they do not, either may be right."""
    low, high = np.maximum(one.low, other.low), np.minimum(one.high, other.high)
    return Bounds(
        np.where(low <= high, low, np.minimum(one.low, other.low)),
        np.where(low <= high, high, np.maximum(one.high, other.high)),
    )


def _places(states: list[State]) -> Floats:
    """Each state's voltage, load and age, in units that matter about equally."""
    time_s, median_v, c_rate = np.array([(s.time_s, s.median_v, s.c_rate) for s in states]).T
    age = np.log1p((time_s[-1] - time_s) / YOUNGEST_S) / math.log(AGE_FACTOR)
    return np.array([median_v / UNLIKE_V, c_rate / UNLIKE_C_RATE, age])


def _likest(states: list[State], pinned_s: float | None) -> list[State]:
    places = _places(states)
    unlike, age = np.abs(places[:2, :-1] - places[:2, -1:]).sum(axis=0), places[2, :-1].astype(int)
    order = np.argsort(unlike, kind="stable")
    chosen = {0, *order[np.unique(age[order], return_index=True)[1]].tolist()}
    return [s for at, s in enumerate(states[:-1]) if at in chosen or s.time_s == pinned_s]


def _thinned(states: list[State]) -> list[State]:
    """Of the two that are most alike the older stays, unless its load had just changed."""
    states = [state for state in states if states[-1].time_s - state.time_s < OLDEST_S]
    while len(states) > MOST_STATES:
        places = _places(states)[:, :-1]
        apart = np.abs(places[:, :, None] - places[:, None]).sum(axis=0)
        apart /= 1 + np.minimum.outer(np.abs(places[1]), np.abs(places[1]))  # a rest tells more
        np.fill_diagonal(apart, np.inf)
        older, younger = sorted(divmod(int(apart.argmin()), len(apart)))
        unsettled = states[older].unsettled > states[younger].unsettled + IDLE_C_RATE
        del states[older if unsettled else younger]
    return states
