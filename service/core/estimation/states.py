"""The filter's states and its process model.

Every state but SOC is a departure from the cell model and starts at zero. Errors of the model last
for minutes or hours, and as white noise they would average away. So each is a first-order
Gauss-Markov process in an augmented state (Gelb, 1974), renewed by time or by charge.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.core import tuning
from service.core.cells.model import CellModel
from service.core.estimation.belief import Transition
from service.core.estimation.settings import EstimatorSettings
from service.core.window import DAY_S, Window


class State(IntEnum):
    SOC = 0
    CELL_GAIN = 1  # nominal capacity over true, less 1, against the other cells
    OHMIC = 2  # relative error of r0
    POLARISATION = 3  # relative error of r1 and r2
    BRANCH = 4  # passing error of the hysteresis state
    LAG = 5  # volts of relaxation that two RC pairs miss
    CHANNEL = 6  # volts by which this cell always reads high
    SHAPE = 7  # error of the OCV curve between this cell's SOC and the pack's, in sigmas
    LOOP = 8  # relative error of the hysteresis voltage
    LEAK = 9  # SOC that this cell loses in an hour
    CURVE = 10  # error of the OCV curve at the pack's SOC, in sigmas
    HISTORY = 11  # lasting error of the hysteresis state
    PACK_GAIN = 12  # nominal capacity over true, less 1, of the whole string
    BALANCE_GAIN = 13  # relative error of the equalizer's count
    OFFSET = 14  # amperes by which the pack's sensor reads high
    SLOWING = 15  # relative error of the slow time constant
    SAG = 16  # relative error of r0 in this window alone, as it changes with the current


OWN_STATES = State.CURVE  # the states from here on are the same for every cell
_QUICK = [State.SOC, State.BRANCH, State.LAG, State.CURVE, State.SAG]


class Error(NamedTuple):
    """RMS sizes, and how much charge (in capacities) or time it takes to renew the error."""

    shared: float = 0.0
    own: float = 0.0
    span: float = math.inf
    life_s: float = math.inf


def only(state: State, sigma: Floats) -> Floats:
    """An error of one state, for `Belief.with_own`."""
    error = np.zeros((OWN_STATES, len(sigma)))
    error[state] = sigma
    return error


def factors(sigma: Floats, states: list[State]) -> Floats:
    """A factor for each of `states`, from shared sigmas by state and cell."""
    loadings = np.zeros((len(states), *sigma.shape))
    loadings[range(len(states)), states] = sigma[states]
    return loadings


def gain_of(mean: Floats) -> Floats:
    """Each label over its cell's capacity. Only a wrong config reaches the floor."""
    gain: Floats = 1 + mean[State.CELL_GAIN] + mean[State.PACK_GAIN]
    return np.maximum(gain, tuning.LARGEST_SIZE**-3)


def sensor_offset_a(model: CellModel, settings: EstimatorSettings) -> float:
    """The RMS offset of the pack's current sensor."""
    usual_a = min(tuning.OFFSET_A, tuning.REST_C_RATE / 2 * model.capacity_ah)
    usual_a += tuning.OFFSET_C_RATE * model.capacity_ah
    return usual_a if settings.current_offset_a is None else settings.current_offset_a


def error_table(
    model: CellModel, cells: int, settings: EstimatorSettings, matched: bool
) -> dict[State, Error]:
    capacity_pct, resistance_pct = settings.capacity_spread_pct, settings.resistance_spread_pct
    faded = (tuning.FADE_PER_SPREAD if cells > 1 else tuning.LONE_FADE) * capacity_pct / 100
    if matched:
        capacity_pct = min(capacity_pct, tuning.MATCHED_CAPACITY_PCT)
        resistance_pct = min(resistance_pct, tuning.MATCHED_RESISTANCE_PCT)
    uniform = 1 / (100 * math.sqrt(3))  # from plus or minus per cent to RMS
    capacity, resistance = capacity_pct * uniform, resistance_pct * uniform
    unequal = max(resistance - tuning.MATCHED_RESISTANCE_PCT * uniform, 0.0)
    channel_v = math.hypot(settings.voltage_offset_mv / 1000, tuning.OWN_CURVE_V)
    pack_capacity = math.hypot(tuning.CAPACITY_ERROR, faded)
    if model.guessed:  # its voltage says too little to size a pack by, so the ends must
        pack_capacity = tuning.GUESSED_CAPACITY
    if settings.capacity_error_pct is not None:
        pack_capacity = settings.capacity_error_pct / 100
    error, span, life_s = tuning.MODEL_ERROR, tuning.MODEL_SPAN, tuning.AGEING_S
    make = tuning.GUESSED_MAKE * model.guessed
    return {
        State.SOC: Error(),
        State.CELL_GAIN: Error(own=capacity, span=tuning.FADE_SPAN),
        State.OHMIC: Error(error + make + unequal, resistance, tuning.WEAR_SPAN),
        State.POLARISATION: Error(error + make + unequal, resistance, tuning.WEAR_SPAN),
        State.BRANCH: Error(
            tuning.BRANCH_ERROR, tuning.OWN_BRANCH, 1 / max(model.hysteresis_rate, 1.0)
        ),
        State.LAG: Error(own=tuning.UNEQUAL_LAG * unequal, life_s=tuning.RELAXING_S),  # of the drop
        State.CHANNEL: Error(own=channel_v, span=2 * span, life_s=life_s),
        State.SHAPE: Error(own=1.0, span=tuning.CURVE_SPAN),
        State.LOOP: Error(tuning.LOOP_ERROR + make, tuning.UNEQUAL_LOOP * unequal, span),
        State.LEAK: Error(own=tuning.USUAL_LEAK, life_s=life_s),
        State.CURVE: Error(1.0, span=1.0 if model.guessed else tuning.CURVE_SPAN, life_s=life_s),
        State.HISTORY: Error(2 * error, span=2),  # one full cycle
        State.PACK_GAIN: Error(pack_capacity, span=tuning.FADE_SPAN),
        State.BALANCE_GAIN: Error(settings.equalizer_gain_pct / 100, span=span),
        State.OFFSET: Error(sensor_offset_a(model, settings), life_s=life_s),
        State.SLOWING: Error(error, span=span),
        State.SAG: Error(tuning.SAG_ERROR, life_s=1),
    }


@dataclass(slots=True)
class DeferredNoise:
    """Each new factor costs time, so the slow states save up their process noise and take turns."""

    variance: Floats | float = 0.0  # by state and cell
    turn: int = 0


class Dynamics:
    """Turns each window into a step of the filter. Sigmas are by state."""

    def __init__(
        self, model: CellModel, cells: int, settings: EstimatorSettings, matched: bool
    ) -> None:
        table = error_table(model, cells, settings, matched)
        self.matched = matched
        self.shared, own, self._span, self._life_s = np.array([table[s] for s in State]).T
        # A lone cell is the whole pack, so none of its error is its own.
        self.own_share = math.sqrt(1 - 1 / cells)
        self.own = own * self.own_share
        self._unequal_lag, self.own[State.LAG] = self.own[State.LAG], 0.0
        self._turns = [s for s in State if self.shared[s] > 0 and s not in _QUICK]

    def transition(
        self, window: Window, mean: Floats, load_v: Floats, error_v: Floats, deferred: DeferredNoise
    ) -> Transition:
        """What a window does to the errors. `error_v` is that of the model's fit."""
        coupling = np.zeros_like(mean)
        coupling[State.CELL_GAIN] = coupling[State.PACK_GAIN] = window.charge
        # Until a load has shown otherwise, matched cells take the equalizer's charge as labelled.
        if self.matched and abs(mean[State.PACK_GAIN, 0]) < tuning.CAPACITY_ERROR:
            coupling[State.PACK_GAIN] = window.pack_charge
        coupling[State.LEAK] = -window.duration_s / 3600
        coupling[State.BALANCE_GAIN] = window.balance_charge
        coupling[State.OFFSET] = -window.charge_per_a

        uncounted = tuning.UNKNOWN_C_RATE * window.missed_s / 3600
        moved = np.abs(window.charge) + uncounted
        decay = np.exp(-moved / self._span[:, None] - (window.duration_s / self._life_s)[:, None])
        decay[OWN_STATES:] = decay[OWN_STATES:].mean(axis=1, keepdims=True)
        renewed = np.sqrt(1 - decay**2)

        own, shared = renewed * self.own[:, None], renewed * self.shared[:, None]
        # Without the fit's error, one unequal cell on a knee would seem to place all the rest.
        fit_v = tuning.DROP_ERROR * error_v * bool(self._unequal_lag)
        lag_share = tuning.OWN_DROP_ERROR * self.own_share + self._unequal_lag
        own[State.LAG] = renewed[State.LAG] * (load_v * lag_share + fit_v)
        shared[State.LAG] = renewed[State.LAG] * (load_v * tuning.DROP_ERROR + 2 * fit_v)
        unsteady = math.sqrt(window.duration_s / tuning.SETTLING_S)  # as a short inside a cell is
        own[State.LEAK] += np.abs(mean[State.LEAK]) * unsteady
        # The sigma of uncounted charge grows in step with a short outage.
        steady_s = max(min(2 * window.outage_s - window.missed_s, tuning.SPELL_S), window.missed_s)
        missed = (tuning.UNKNOWN_C_RATE / 3600) ** 2 * window.missed_s * steady_s
        leaked = tuning.SELF_DISCHARGE**2 * window.duration_s / DAY_S
        own[State.SOC] = np.sqrt(leaked + missed * self.own[State.CELL_GAIN] ** 2)
        shared[State.SOC] = np.sqrt(tuning.COUNT_NOISE**2 * np.abs(window.pack_charge) + missed)

        turn = self._turns[deferred.turn % len(self._turns)]
        variance = deferred.variance + shared**2
        shared[turn], variance[turn] = np.sqrt(variance[turn]), 0.0
        deferred.variance, deferred.turn = variance, deferred.turn + 1
        return Transition(coupling, decay, own[:OWN_STATES] ** 2, factors(shared, [*_QUICK, turn]))
