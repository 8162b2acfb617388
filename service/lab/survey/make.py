"""What all cells of a pack share: one curve, hysteresis and set of resistances.

The unknowns are the OCV at its knots, then a coarse table for the hysteresis and for each drive,
then the scalars below. The first guess is the label's, trusted no more than its family's.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import maximum_filter1d

from drivers.arrays import Floats, Ints
from service.core.cells.families import as_guess
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.lab.survey.stretches import TAUS_S

KNOTS, TABLE_SOC = 56, np.array([0, 4, 10, 20, 35, 50, 65, 80, 90, 96, 100]) / 100
BRANCH_RATES = (1.0, 0.3)  # times the label's: hysteresis is known to be slower in some makes
OHMIC_TABLE, TABLES = len(BRANCH_RATES), len(BRANCH_RATES) + 1 + len(TAUS_S)
CURVE, TABLE = slice(KNOTS), slice(KNOTS, KNOTS + TABLES * len(TABLE_SOC))
SCALARS = GAIN, OFFSET, DIFFUSION, BALANCER, LEAD, BRANCH = range(TABLE.stop, TABLE.stop + 6)
SIZE = SCALARS.stop
# First guess, its sigma, and the sigma of its change in one stretch.
_SCALARS = np.array(
    [
        (1.0, 0.2, 0.002),  # the guessed capacity over the true one
        (0.0, 0.002, 0.0005),  # of the current sensor, as a C-rate
        (0.0, 0.03, 0.001),  # SOC by which the electrodes' surface leads, for each C
        (1.0, 1.0, 0.01),  # the balancer's true current over the logged one
        (0.0, 10.0, 0.1),  # volts in the sense leads, for each C of it
        (0.0, 0.7, 0.2),  # the hysteresis state at the start
    ]
)
LEAST_SLOPE_V = 0.003
SLOPE_ERROR, PLATEAU_SLOPE_ERROR_V, KNEE_KNOTS = 0.6, 0.15, 7
CURVE_CHANGE_V, TABLE_CHANGE = 0.001, 0.05


class Gaussian(NamedTuple):
    mean: Floats
    covariance: Floats


class Make:
    def __init__(self, label: CellModel, ohm: float) -> None:
        """`ohm` is the resistance that the log's steps show, or NaN."""
        self.label = label
        self.model = model = as_guess(label)
        fine = np.linspace(-0.01, 1.01, 1021)
        fine_v = model.rest_v(fine)
        # Evenly along the curve's length, so that its knees get more; the top knee most.
        length = fine + np.cumsum(np.gradient(fine_v) * (0.4 + fine)) / np.ptp(fine_v)
        self.soc = soc = np.interp(np.linspace(length[0], length[-1], KNOTS), length, fine)
        ocv_v, error_v = model.rest_v(soc), model.at(soc, ROOM_C).error_v
        rise = np.diff(np.eye(KNOTS), axis=0)
        # Another make's knee may come a little sooner.
        slope_v = maximum_filter1d(np.abs(rise @ ocv_v) / np.diff(soc), KNEE_KNOTS)
        rise_sigma_v = (SLOPE_ERROR * slope_v + PLATEAU_SLOPE_ERROR_V) * np.diff(soc)
        precision = np.linalg.inv(_correlated(error_v, 8.0))
        precision += rise.T @ np.linalg.inv(_correlated(rise_sigma_v, 2.0)) @ rise
        curve = np.linalg.inv(precision)

        half = model.at(np.array([0.5]), ROOM_C)
        ohms = np.r_[np.nan_to_num(ohm, nan=half.r0_ohm[0]), np.zeros(len(TAUS_S))]
        ohms[1:] = 0.3 * ohms[0]
        guesses = np.r_[half.hysteresis_v, 0.0, ohms * model.capacity_ah]
        sigmas = np.repeat(
            [0.5 * guesses[0] + 0.003, 0.5 * guesses[OHMIC_TABLE] + 0.02], [2, len(ohms)]
        )
        most_at_ends = 0.4 + 2 * (2 * TABLE_SOC - 1) ** 8
        tables = np.kron(np.diag(sigmas**2), 1 + _correlated(most_at_ends, 2.0))
        self.first = Gaussian(
            np.r_[ocv_v, np.repeat(guesses, len(TABLE_SOC)), _SCALARS[:, 0]],
            block_diag(curve, tables, np.diag(_SCALARS[:, 1] ** 2)),
        )
        changes = _correlated(np.full(KNOTS, CURVE_CHANGE_V), 4.0), TABLE_CHANGE**2 * tables
        self.change: Floats = block_diag(*changes, np.diag(_SCALARS[:, 2] ** 2))

    def ocv_v(self, values: Floats, soc: Floats) -> Floats:
        knot, past = bracket(self.soc, soc)
        curve_v = values[CURVE]
        return np.asarray(curve_v[knot] + past * np.diff(curve_v)[knot])

    def tables(self, values: Floats, soc: Floats) -> Floats:
        """[table, SOC]"""
        return np.array([np.interp(soc, TABLE_SOC, of) for of in values[TABLE].reshape(TABLES, -1)])

    def rising(self, values: Floats) -> Floats:
        """The nearest make whose curve never falls, and which fills as it is charged."""
        values = values.copy()
        values[GAIN] = np.clip(values[GAIN], 0.1, 10)
        least_v = LEAST_SLOPE_V * self.soc
        curve_v = values[CURVE] - least_v
        both_v = np.maximum.accumulate(curve_v) + np.minimum.accumulate(curve_v[::-1])[::-1]
        return np.concatenate([both_v / 2 + least_v, values[KNOTS:]])


def bracket(knots: Floats, soc: Floats) -> tuple[Ints, Floats]:
    """The knot below, and the share of the way to the next. The end pieces go on for ever."""
    knot = np.clip(np.searchsorted(knots, soc) - 1, 0, len(knots) - 2)
    return knot, (soc - knots[knot]) / np.diff(knots)[knot]


def _correlated(sigma: Floats, knots: float) -> Floats:
    apart = np.abs(np.subtract.outer(*2 * [np.arange(len(sigma))]))
    return np.asarray(np.outer(sigma, sigma) * np.exp(-apart / knots))
