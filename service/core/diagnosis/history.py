"""Earlier states of the pack, kept so that the present one can be compared with its like.

Their number is bounded. The two that are most alike in voltage, load and the logarithm of their
age are merged, so they cover the pack's range and grow sparser with age. Charge is in SOC.
"""

import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import median_of
from service.core import tuning
from service.core.account import Account
from service.core.cells.model import CellModel
from service.core.diagnosis.outliers import apart_v
from service.core.estimation.interface import Estimate, Sample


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
    HIGH_H = 10  # spent above the median cell's voltage
    LOW_H = 11
    PLACE = 12  # the estimated SOC, against the median cell's
    PLACE_SIGMA = 13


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


@dataclass(slots=True)
class History:
    rows: Floats
    recent_a: Floats  # through the fast RC pair's resistor
    account: Account | None = None  # at the last state
    time_s: float = 0.0
    load: float = 0.0
    load_error: float = 0.0
    pinned_s: float | None = None
    states: list[State] = field(default_factory=list)  # the oldest first
    scale_ah: float = 0.0  # tells the cell model of the places from an earlier one
    scaled_s: float = 0.0  # since when they have been on that scale

    @classmethod
    def blank(cls, cells: int) -> "History":
        rows = np.zeros((len(Row), cells))
        rows[Row.VOLTS] = np.nan
        return cls(rows, np.zeros(cells))

    def moved(self, account: Account) -> Account:
        """Since the last state."""
        return account.since(self.account or account)

    def place(self, model: CellModel, estimate: Estimate) -> None:
        """For the next state."""
        if model.capacity_ah != self.scale_ah or model.guessed or estimate.health.inconsistent:
            self.scale_ah, self.scaled_s = model.capacity_ah, self.time_s + 1e-6
        self.rows[Row.PLACE] = estimate.soc - median_of(estimate.soc)
        self.rows[Row.PLACE_SIGMA] = estimate.relative_sigma

    def advance(
        self, model: CellModel, sample: Sample, account: Account, share: Floats, unsteady_v: Floats
    ) -> State:
        """`share` is each cell's least in a step, and `unsteady_v` how far it may be misread."""
        rows, (dose, _, load, elapsed_s, missed_s) = self.rows, self.moved(account)
        self.account, one_c_a, hours = account, model.capacity_ah, elapsed_s / 3600
        self.time_s += elapsed_s
        self.load += load
        self.load_error += tuning.COUNT_ERROR * abs(load) + 2 * tuning.OFFSET_C_RATE * hours
        self.load_error += 2 * tuning.UNKNOWN_C_RATE * missed_s / 3600
        a_per_soc, moved = one_c_a / max(hours, 1e-9), load + dose
        pack_a = sample.pack_a if math.isfinite(sample.pack_a) else 0.0
        # Where the equalizer hides a voltage, its current says which way that is off.
        ends_v = np.array([apart_v(rows[Row.VOLTS]), apart_v(sample.cell_v)])
        ends_v = np.where(np.isnan(ends_v), np.sign(dose), ends_v)
        rows[Row.HIGH_H] += hours * (ends_v.max(axis=0) > tuning.APART_V)
        rows[Row.LOW_H] += hours * (ends_v.min(axis=0) < -tuning.APART_V)
        rows[Row.VOLTS] = sample.cell_v
        rows[Row.DOSE] += dose
        rows[Row.GROSS_DOSE] += np.abs(dose)
        rows[Row.OHMIC_A] = np.maximum(share, 1.0) * pack_a + sample.balance_a
        lead_a = np.diff(sample.balance_a, 2, prepend=0.0, append=0.0)
        rows[Row.ERROR_V] = tuning.LEAD_ERROR_OHM * np.abs(lead_a) + unsteady_v
        for row, target, rate in (
            (Row.LAGGED_A, moved * a_per_soc, elapsed_s / model.tau2_s),
            (Row.SLOWER_A, moved * a_per_soc, elapsed_s / tuning.SPELL_S),
            (Row.HYSTERESIS, np.sign(moved), model.hysteresis_rate * np.abs(moved)),
        ):
            rows[row] += (rows[row] - target) * np.expm1(-rate)
        mean_a, now_a = moved * a_per_soc, pack_a + sample.balance_a
        kept = math.exp(-elapsed_s / (2 * model.tau1_s))
        self.recent_a = mean_a + kept * (self.recent_a - mean_a)
        rows[Row.UNREST_A] = np.maximum(np.abs(now_a - mean_a), np.abs(now_a - self.recent_a))
        rows[Row.UNREST_A] += tuning.WORN_OHMICS * sample.unseen_a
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
        states = [*self.states, state]
        self.states = _thinned(states) if pinned_s is None else states


def _places(states: list[State]) -> Floats:
    """Each state's voltage, load and age, in units that matter about equally."""
    time_s, median_v, c_rate = np.array([(s.time_s, s.median_v, s.c_rate) for s in states]).T
    age = np.log1p((time_s[-1] - time_s) / tuning.WINDOW_S) / math.log(tuning.AGE_FACTOR)
    return np.array([median_v / tuning.CURVE_SHIFT_V, 2 * c_rate / tuning.LOAD_C_RATE, age])


def likest(states: list[State], pinned_s: float | None) -> list[State]:
    """Of each age, the state that is most like the newest; and the oldest, and a pinned one."""
    places = _places(states)
    unlike, age = np.abs(places[:2, :-1] - places[:2, -1:]).sum(axis=0), places[2, :-1].astype(int)
    order = np.argsort(unlike, kind="stable")
    chosen = {0, *order[np.unique(age[order], return_index=True)[1]].tolist()}
    return [s for at, s in enumerate(states[:-1]) if at in chosen or s.time_s == pinned_s]


def _thinned(states: list[State]) -> list[State]:
    """Of the two that are most alike the older stays, unless its load had just changed."""
    states = [state for state in states if states[-1].time_s - state.time_s < 2 * tuning.AGEING_S]
    while len(states) > tuning.MOST_STATES:
        places = _places(states)[:, :-1]
        apart = np.abs(places[:, :, None] - places[:, None]).sum(axis=0)
        apart /= 1 + np.minimum.outer(np.abs(places[1]), np.abs(places[1]))  # a rest tells more
        np.fill_diagonal(apart, np.inf)
        older, younger = sorted(divmod(int(apart.argmin()), len(apart)))
        unsettled = states[older].unsettled > states[younger].unsettled + tuning.REST_C_RATE
        del states[older if unsettled else younger]
    return states
