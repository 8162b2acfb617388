"""What the filter estimates, how wrong each part may be, and how it changes with time.

Every state but SOC is a departure from the cell model and starts at zero. Errors of the model
last for minutes or hours, so they are states too: as white noise they would average away.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.cells.model import CellModel
from service.estimation.belief import Drift
from service.estimation.counter import Window
from service.estimation.settings import EstimatorSettings


class State(IntEnum):
    SOC = 0
    CELL_GAIN = 1  # nominal capacity over true, less 1, against the other cells
    OHMIC = 2  # relative error of r0
    POLARISATION = 3  # relative error of r1 and r2
    BRANCH = 4  # error of the hysteresis state
    LAG = 5  # volts of relaxation that two RC pairs miss
    CHANNEL = 6  # volts by which this cell always reads high
    SHAPE = 7  # error of the OCV curve between this cell's SOC and the pack's, in sigmas
    CURVE = 8  # error of the OCV curve at the pack's SOC, in sigmas
    LOOP = 9  # relative error of the hysteresis voltage
    PACK_GAIN = 10  # nominal capacity over true, less 1, of the whole string
    BALANCE_GAIN = 11  # relative error of the equalizer's count
    OFFSET = 12  # amperes by which the pack's sensor reads high


OWN_STATES = State.CURVE  # the states from here on are the same for every cell

DAY_S = 86_400.0
UNKNOWN_SPREAD = 0.04  # of SOC between cells, before anything is known
UNKNOWN_C_RATE = 0.5  # what may flow while the current sensor is lost
UNKNOWN_LOAD_S = 1800.0  # and for how long it may keep its direction
COUNT_NOISE = 0.003  # SOC lost or gained by counting, per root of a full discharge
SELF_DISCHARGE = 0.001  # difference between cells, per root of a day
LAG_SHARE = 0.25  # of the voltage across the resistances
OWN_LAG_SHARE = 0.02
LAG_TAUS = 1.0
BRANCH_NOISE = 0.3
OWN_BRANCH_NOISE = 0.03
OWN_CURVE_V = 0.0004
PACK_GAIN_SIGMA = 0.03
CURVE_SPAN = 0.15
OHMIC_SPAN = 1.0


class Error(NamedTuple):
    """RMS sizes, and how much charge (in capacities) or time renews the error."""

    shared: float = 0.0
    own: float = 0.0
    span: float = math.inf
    life_s: float = math.inf


def error_table(model: CellModel, settings: EstimatorSettings) -> dict[State, Error]:
    uniform = 0.01 / math.sqrt(3)  # from plus or minus per cent to RMS
    resistance = settings.resistance_spread_pct * uniform
    offset_a = settings.current_offset_a
    if offset_a is None:
        size_ah = model.capacity_ah * model.speedup
        offset_a = min(0.02, 0.01 * size_ah) + 0.001 * size_ah
    return {
        State.SOC: Error(),
        State.CELL_GAIN: Error(own=settings.capacity_spread_pct * uniform, span=2000),
        State.OHMIC: Error(shared=0.25, own=resistance, span=200),
        State.POLARISATION: Error(shared=0.3, own=resistance, span=200),
        State.BRANCH: Error(
            BRANCH_NOISE, OWN_BRANCH_NOISE, span=1 / max(model.hysteresis_rate, 1e-9)
        ),
        State.LAG: Error(life_s=LAG_TAUS * model.tau2_s),
        State.CHANNEL: Error(
            own=math.hypot(settings.voltage_offset_mv / 1e3, OWN_CURVE_V), span=20
        ),
        State.SHAPE: Error(own=1.0, span=CURVE_SPAN),
        State.CURVE: Error(shared=1.0, span=CURVE_SPAN, life_s=10 * DAY_S),
        State.LOOP: Error(shared=0.2, span=10),
        State.PACK_GAIN: Error(shared=PACK_GAIN_SIGMA, span=2000),
        State.BALANCE_GAIN: Error(shared=settings.equalizer_gain_pct / 100, span=10),
        State.OFFSET: Error(shared=offset_a, life_s=60 * DAY_S),
    }


class Dynamics:
    def __init__(self, model: CellModel, capacity_ah: Floats, settings: EstimatorSettings) -> None:
        table = error_table(model, settings)
        self.shared, self.own, self._span, self._life_s = np.array([table[s] for s in State]).T
        # A lone cell is the whole pack, so all of its error counts as shared.
        self.own_share = math.sqrt(1 - 1 / len(capacity_ah))
        self.own *= self.own_share
        self.capacity_ah = capacity_ah
        self._drifting = np.flatnonzero(
            (self.shared > 0) | np.isin(list(State), (State.SOC, State.LAG))
        )

    def drift(self, window: Window, pack_gain: float, load_v: Floats) -> tuple[Floats, Drift]:
        """The SOC counted in a window, and what the window does to the errors."""
        counted = window.pack_charge + window.balance_charge * (1 + pack_gain)
        coupling = np.zeros((len(State), len(counted)))
        coupling[State.CELL_GAIN] = counted
        coupling[State.PACK_GAIN] = window.pack_charge
        coupling[State.BALANCE_GAIN] = window.balance_charge
        coupling[State.OFFSET] = -window.counted_s / (3600 * self.capacity_ah)

        missed_s = window.duration_s - window.counted_s
        moved = np.abs(counted) + UNKNOWN_C_RATE * missed_s / 3600
        own_age = moved / self._span[:, None] + (window.duration_s / self._life_s)[:, None]
        decay = np.exp(-own_age)
        decay[OWN_STATES:] = decay[OWN_STATES:].mean(axis=1, keepdims=True)
        renewed = np.sqrt(1 - decay**2)

        own = renewed * self.own[:, None]
        shared = renewed * self.shared[:, None]
        own[State.LAG] = renewed[State.LAG] * load_v * OWN_LAG_SHARE * self.own_share
        shared[State.LAG] = renewed[State.LAG] * load_v * LAG_SHARE
        own[State.SOC] = SELF_DISCHARGE * math.sqrt(window.duration_s / DAY_S)
        steady_s = min(2 * window.outage_s - missed_s, 2 * UNKNOWN_LOAD_S)
        uncounted = (UNKNOWN_C_RATE / 3600) ** 2 * missed_s * max(steady_s, missed_s)
        shared[State.SOC] = np.sqrt(COUNT_NOISE**2 * np.abs(window.pack_charge) + uncounted)
        return counted, Drift(
            coupling, decay, own[:OWN_STATES] ** 2, factors(shared)[self._drifting]
        )


def factors(sigma: Floats) -> Floats:
    """One factor for each state, from its shared sigma by state and cell."""
    return np.eye(len(State))[:, :, None] * sigma
