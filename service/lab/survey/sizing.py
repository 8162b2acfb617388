"""Gives the cell model the capacity and resistance of the pack's middle cell.

The estimator expects a model that is nearly right, and meets the end of the curve only when it
gets there. A log's whole curve is at hand at once, and an owner seldom knows more than the label.
If no size fits, the cells are of another make: the label is believed, and the curve bent instead.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from drivers.arrays import Floats
from service.core.cells.model import CellModel
from service.core.cells.tables import ERROR, HYSTERESIS, OCV, R0, R1, R2
from service.core.estimation.states import CAPACITY_ERROR
from service.lab.logfiles import PackLog
from service.lab.survey.stretch import Stretch, widest_stretch

BLOCKS = 60
INDEPENDENT_POINTS = 12  # the model's errors last, so more rows of one curve say no more
LOAD_ERROR = 0.1  # of the voltage across the resistances
LABEL_ERROR, RESISTANCE_ERROR = 0.1, 1.0  # of the logarithms
JUMP_SOC = 0.003  # most gaps are a logger that sleeps while the pack does
KNOTS = np.linspace(0, 1, 11)
BEND_V, KINK_V = 0.1, 0.03
POOR_FIT = 0.8  # RMS, in errors of the model
CLEARLY = 2.0  # in log-likelihood
BEND_ERROR = 0.25  # of the largest bend, as a bent curve is right only roughly
LARGEST_BEND_V = 0.25  # more is another chemistry


class Size(NamedTuple):
    model: CellModel
    capacity_error: float  # RMS, as a share
    misfit: float  # RMS, in errors of the model
    bend_v: float = 0.0  # the most by which the curve was moved


def sized(log: PackLog, label: CellModel) -> Size:
    stretch = widest_stretch(log, label)
    swing_ah = float(np.ptp(stretch.charge_ah))
    starts_ah = {max(label.capacity_ah, swing_ah), max(1.1 * swing_ah, label.capacity_ah / 20)}
    fit = _Fit(stretch, label)
    cost, size = min((fit.solve(ah, bent=False) for ah in starts_ah), key=lambda found: found[0])
    if size.misfit > POOR_FIT and swing_ah < label.capacity_ah:
        bent_cost, bent = _Fit(stretch, _plain(label)).solve(label.capacity_ah, bent=True)
        # A bend smaller than the load's own drop may as well be an error of the resistances.
        cell = size.model.at(np.array([0.5]), stretch.temperature_c.mean())
        ohm = np.array([cell.r0_ohm, cell.r1_ohm, cell.r2_ohm])
        drop_v = np.abs(stretch.current_a).mean(axis=1) @ ohm
        if bent_cost < cost - CLEARLY and drop_v[0] < bent.bend_v < LARGEST_BEND_V:
            return bent
    return size


def _plain(model: CellModel) -> CellModel:
    """Without the ups and downs of hysteresis and resistance, which another make will not share."""
    values = model.tables.values.copy()
    rows = [HYSTERESIS, R0, R1, R2]
    values[rows] = np.median(values[rows], axis=-1, keepdims=True)
    return replace(model, tables=replace(model.tables, values=values))


class _Fit:
    """The unknowns: the first SOC; the logarithms of capacity, ohmic and polarisation resistance
    over the label's; the SOC gained in each gap; and, if the curve is bent, volts at each knot."""

    def __init__(self, stretch: Stretch, label: CellModel) -> None:
        self._stretch, self._label = stretch, label
        self._blocks = np.unique(np.linspace(0, len(stretch.voltage_v), BLOCKS + 1).astype(int))
        self._weight = math.sqrt(INDEPENDENT_POINTS / BLOCKS)
        usual = label.at(np.array([0.5]), stretch.temperature_c.mean())
        ohm = usual.r0_ohm * min(label.capacity_ah / (np.ptp(stretch.charge_ah) + 1e-9), 1.0)
        rms_a = np.sqrt(np.mean(stretch.current_a[0] ** 2))
        self._error_v = np.hypot(usual.error_v, LOAD_ERROR * ohm * rms_a)

    def solve(self, capacity_ah: float, bent: bool) -> tuple[float, Size]:
        """From this capacity on. The first result is the cost, by which to compare solutions."""
        stretch, label = self._stretch, self._label
        size = math.log(capacity_ah / label.capacity_ah)
        first = np.median(label.soc_at(stretch.voltage_v) - stretch.charge_ah / capacity_ah)
        rest = np.zeros(stretch.after_gap.shape[1] + bent * len(KNOTS))
        start = np.r_[first, size, -size, -size, rest]
        found = least_squares(self._residuals, start, jac=self._slopes, max_nfev=40)

        misfit = float(np.sqrt(np.mean(self._errors(found.x) ** 2)))
        slopes = self._slopes(found.x)
        error = math.sqrt(np.linalg.pinv(slopes.T @ slopes)[1, 1]) * max(misfit, 1.0)
        error = min(error if bent else max(error, CAPACITY_ERROR), LABEL_ERROR)
        (capacity, ohmic, polarisation), _, bend_v = self._parts(found.x)
        values = label.tables.values.copy()
        values[R0] *= ohmic
        values[[R1, R2]] *= polarisation
        curves_v = values[OCV] + np.interp(label.tables.soc, KNOTS, bend_v)
        values[OCV] = np.maximum.accumulate(curves_v, axis=-1) + bent * 1e-3 * label.tables.soc
        values[ERROR] = np.maximum(values[ERROR], BEND_ERROR * np.abs(bend_v).max())
        tables = replace(label.tables, values=values)
        model = replace(label, capacity_ah=float(capacity) * label.capacity_ah, tables=tables)
        return found.cost, Size(model, error, misfit, float(np.abs(bend_v).max()))

    def _parts(self, guess: Floats) -> tuple[Floats, Floats, Floats]:
        _, sizes, jumps, bend_v = np.split(guess, [1, 4, 4 + self._stretch.after_gap.shape[1]])
        return np.exp(np.clip(sizes, -12, 12)), jumps, bend_v if len(bend_v) else 0 * KNOTS

    def _errors(self, guess: Floats) -> Floats:
        stretch = self._stretch
        (capacity, ohmic, polarisation), jumps, bend_v = self._parts(guess)
        counted = stretch.charge_ah / (capacity * self._label.capacity_ah)
        soc = guess[0] + counted + stretch.after_gap @ jumps
        cell = self._label.at(soc, stretch.temperature_c)
        now_a, fast_a, slow_a = stretch.current_a
        volts = cell.ocv_v + np.interp(soc, KNOTS, bend_v) + cell.hysteresis_v * stretch.hysteresis
        volts += ohmic * cell.r0_ohm * now_a
        volts += polarisation * (cell.r1_ohm * fast_a + cell.r2_ohm * slow_a)
        # Means of neighbours, as a BMS does not read voltage and current at the same moment.
        apart = (volts - stretch.voltage_v) / self._error_v
        errors: Floats = np.add.reduceat(apart, self._blocks[:-1]) / np.diff(self._blocks)
        return errors

    def _residuals(self, guess: Floats) -> Floats:
        _, jumps, bend_v = self._parts(guess)
        bent = len(guess) > 4 + len(jumps)
        # A label or an idle gap is usually near the truth but may be far, so its pull fades.
        doubts = [
            [10 * guess[1] / LABEL_ERROR if bent else np.arcsinh(guess[1] / LABEL_ERROR)],
            np.arcsinh(jumps / JUMP_SOC),
            (guess[2:4] + guess[1]) / RESISTANCE_ERROR,
            bend_v / BEND_V,
            np.diff(bend_v, 2) / KINK_V,
        ]
        return np.concatenate([self._weight * self._errors(guess), *doubts])

    def _slopes(self, guess: Floats) -> Floats:
        """Over steps long enough to see the curve, and not the kinks of its table."""
        steps = 0.001 * np.eye(len(guess))
        rises = [self._residuals(guess + step) - self._residuals(guess - step) for step in steps]
        return np.transpose(rises) / 0.002
