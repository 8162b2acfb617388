"""What the filter estimates, how wrong each part may be, and how that changes with use.

Every state but SOC is a departure from the cell model and starts at zero. Errors of the model
last for minutes or hours, so they are states too: as white noise they would average away.
"""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import median_of
from service.core.cells.model import CellModel
from service.core.estimation.belief import Belief, Drift
from service.core.estimation.settings import EstimatorSettings
from service.core.window import UNKNOWN_C_RATE, Window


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

DAY_S = 86_400.0
UNKNOWN_LOAD_S = 1800.0  # how long an unmeasured current may keep its direction
COUNT_NOISE = 0.003  # SOC lost or gained by counting, per root of a full discharge
SELF_DISCHARGE = 0.001  # difference between cells, per root of a day
LAG_SHARE = 0.15  # of the voltage across the resistances
SAG_ERROR = 0.4  # `python -m tests.accuracy constants` chooses it on measured cells
OWN_LAG_SHARE = 0.02
# A cell that is colder or more worn than the others relaxes differently, and has a wider loop.
UNEQUAL_LAG, UNEQUAL_LOOP = 0.4, 0.7  # per unit of spread in resistance
# Of the fit's error, even at rest. Without it, one cell on a knee would seem to place all the rest.
OWN_FIT_SHARE, FIT_SHARE = 0.15, 0.3
MATCHED_CAPACITY_PCT, MATCHED_RESISTANCE_PCT = 1.0, 20.0
LEAK_LIFE_S = 4 * 3600.0  # a short inside a cell is not steady
USUAL_LEAK = 0.02 / 720  # between cells, per hour
OWN_CURVE_V = 0.0004  # between the OCVs of matched cells
CAPACITY_ERROR = 0.025  # of a new pack
FADE_PER_SPREAD = 1.25  # a pack whose cells have drifted apart has also faded
LONE_FADE = 0.15  # one cell shows no spread, and a wide prior lets voltage pull its count away
LARGEST_SIGMAS = 2.0
CURVE_SPAN = 0.15
# Of cells from another batch: a factor on the shape's error, and a share of the polarisation.
FOREIGN_SHAPE, FOREIGN_LAG = 16.0, 0.7
GUESSED_MAKE = 0.7  # added to the relative errors of a family's resistances and hysteresis
GUESSED_SPAN = 1.0  # one make departs from another over the whole curve
GUESSED_CAPACITY = 0.08
PASSED_SPAN = 0.4  # about what passes through a cell in one run
OFFSET_A = 0.02  # plus 0.1 % of 1C, unless the cells are tiny


class Error(NamedTuple):
    """RMS sizes, and how much charge (in capacities) or time it takes to renew the error."""

    shared: float = 0.0
    own: float = 0.0
    span: float = math.inf
    life_s: float = math.inf


def sensor_offset_a(model: CellModel, settings: EstimatorSettings) -> float:
    """The RMS offset of the pack's current sensor."""
    one_c_a = model.capacity_ah
    usual_a = min(OFFSET_A, 0.01 * one_c_a) + 0.001 * one_c_a
    return usual_a if settings.current_offset_a is None else settings.current_offset_a


def error_table(
    model: CellModel, cells: int, settings: EstimatorSettings, matched: bool
) -> dict[State, Error]:
    capacity_pct, resistance_pct = settings.capacity_spread_pct, settings.resistance_spread_pct
    faded = (FADE_PER_SPREAD if cells > 1 else LONE_FADE) * capacity_pct / 100
    if matched:
        capacity_pct = min(capacity_pct, MATCHED_CAPACITY_PCT)
        resistance_pct = min(resistance_pct, MATCHED_RESISTANCE_PCT)
    uniform = 0.01 / math.sqrt(3)  # from plus or minus per cent to RMS
    capacity, resistance = capacity_pct * uniform, resistance_pct * uniform
    unequal = max(resistance - MATCHED_RESISTANCE_PCT * uniform, 0.0)
    channel_v = math.hypot(settings.voltage_offset_mv / 1000, OWN_CURVE_V)
    turning = 1 / max(model.hysteresis_rate, 1.0)
    pack_capacity = math.hypot(CAPACITY_ERROR, faded)
    if model.guessed:  # its voltage says too little to size a pack by, so the ends must
        pack_capacity = GUESSED_CAPACITY
    if settings.capacity_error_pct is not None:
        pack_capacity = settings.capacity_error_pct / 100
    make, curve_span = (GUESSED_MAKE, GUESSED_SPAN) if model.guessed else (0.0, CURVE_SPAN)
    return {
        State.SOC: Error(),
        State.CELL_GAIN: Error(own=capacity, span=2000),
        State.OHMIC: Error(shared=0.25 + unequal + make, own=resistance, span=200),
        State.POLARISATION: Error(shared=0.25 + unequal + make, own=resistance, span=200),
        State.BRANCH: Error(shared=0.3, own=0.03, span=turning),
        State.LAG: Error(own=UNEQUAL_LAG * unequal, life_s=300),  # a share of the load's drop
        State.LEAK: Error(own=USUAL_LEAK, life_s=60 * DAY_S),
        State.CHANNEL: Error(own=channel_v, span=20, life_s=30 * DAY_S),
        State.SHAPE: Error(own=1.0, span=CURVE_SPAN),
        State.CURVE: Error(shared=1.0, span=curve_span, life_s=10 * DAY_S),
        State.HISTORY: Error(shared=0.5, span=2),
        State.LOOP: Error(shared=0.2 + make, own=UNEQUAL_LOOP * unequal, span=10),
        State.PACK_GAIN: Error(shared=pack_capacity, span=2000),
        State.BALANCE_GAIN: Error(shared=settings.equalizer_gain_pct / 100, span=10),
        State.SLOWING: Error(shared=0.25, span=10),
        State.SAG: Error(shared=SAG_ERROR, life_s=1),
        State.OFFSET: Error(shared=sensor_offset_a(model, settings), life_s=60 * DAY_S),
    }


@dataclass(slots=True)
class SavedDrift:
    """Each new factor costs time, so the slow states save up their drift and take turns."""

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

    def bounded(self, belief: Belief) -> Belief:
        """One that seems far larger than the other cells, and than its label, is misread."""
        mean = belief.mean.copy()
        gain = mean[:, State.CELL_GAIN]
        usual = np.array([[median_of(of_one)] for of_one in gain])
        least = usual - LARGEST_SIGMAS * self.own[State.CELL_GAIN]
        least = np.minimum(least, -LARGEST_SIGMAS * CAPACITY_ERROR - mean[:, State.PACK_GAIN])
        np.maximum(gain, least, out=gain)
        return replace(belief, mean=mean)

    def drift(
        self,
        window: Window,
        mean: Floats,
        load_v: Floats,
        error_v: Floats,
        foreign: bool,
        saved: SavedDrift,
    ) -> tuple[Floats, Drift]:
        """The SOC counted in a window, and what the window does to the errors."""
        counted = window.charge
        coupling = np.zeros_like(mean)
        coupling[State.CELL_GAIN] = coupling[State.PACK_GAIN] = counted
        # Until a load has shown otherwise, matched cells take the equalizer's charge as labelled.
        if self.matched and abs(mean[State.PACK_GAIN, 0]) < CAPACITY_ERROR:
            coupling[State.PACK_GAIN] = window.pack_charge
        coupling[State.LEAK] = -window.duration_s / 3600
        coupling[State.BALANCE_GAIN] = window.balance_charge
        coupling[State.OFFSET] = -window.charge_per_a

        uncounted = UNKNOWN_C_RATE * window.missed_s / 3600
        moved = np.abs(counted) + uncounted
        decay = np.exp(-moved / self._span[:, None] - (window.duration_s / self._life_s)[:, None])
        decay[OWN_STATES:] = decay[OWN_STATES:].mean(axis=1, keepdims=True)
        renewed = np.sqrt(1 - decay**2)

        own, shared = renewed * self.own[:, None], renewed * self.shared[:, None]
        if uncounted:  # it may have taken the cells to either branch
            turned = renewed[State.BRANCH] * np.sqrt(uncounted / moved)
            shared[State.BRANCH] = np.maximum(shared[State.BRANCH], turned)
            own[State.BRANCH] = np.maximum(own[State.BRANCH], turned * self.own[State.LOOP])
        lag_share = OWN_LAG_SHARE * self.own_share + self._unequal_lag
        own[State.LAG] = renewed[State.LAG] * load_v * lag_share
        shared[State.LAG] = renewed[State.LAG] * load_v * LAG_SHARE
        if foreign:
            balancing_v = np.abs(window.polarisation_v - median_of(window.polarisation_v))
            own[State.LAG] += renewed[State.LAG] * balancing_v * FOREIGN_LAG
            own[State.SHAPE] *= FOREIGN_SHAPE
        if self._unequal_lag:
            own[State.LAG] += renewed[State.LAG] * error_v * OWN_FIT_SHARE
            shared[State.LAG] += renewed[State.LAG] * error_v * FIT_SHARE
        own[State.LEAK] += np.abs(mean[State.LEAK]) * math.sqrt(window.duration_s / LEAK_LIFE_S)
        missed = _missed(window)
        leaked = SELF_DISCHARGE**2 * window.duration_s / DAY_S
        # Two converters' sensors do not err alike, so charge that passes through leaves doubt.
        passed = self.shared[State.BALANCE_GAIN] ** 2 * PASSED_SPAN * window.passed_charge
        own[State.SOC] = np.sqrt(leaked + passed + missed * self.own[State.CELL_GAIN] ** 2)
        shared[State.SOC] = np.sqrt(COUNT_NOISE**2 * np.abs(window.pack_charge) + missed)

        turn, variance = self._turns[saved.turn % len(self._turns)], saved.variance + shared**2
        shared[turn] = np.sqrt(variance[turn])
        variance[turn] = 0.0
        saved.variance, saved.turn = variance, saved.turn + 1
        return counted, Drift(
            coupling, decay, own[:OWN_STATES] ** 2, factors(shared, [*_QUICK, turn])
        )


def _missed(window: Window) -> float:
    """Variance of the SOC that went uncounted. Its sigma grows in step with a short outage."""
    steady_s = min(2 * window.outage_s - window.missed_s, 2 * UNKNOWN_LOAD_S)
    return (UNKNOWN_C_RATE / 3600) ** 2 * window.missed_s * max(steady_s, window.missed_s)


def factors(sigma: Floats, states: list[State]) -> Floats:
    """A factor for each of `states`, from shared sigmas by state and cell."""
    loadings = np.zeros((len(states), *sigma.shape))
    loadings[range(len(states)), states] = sigma[states]
    return loadings
