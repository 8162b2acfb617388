"""One unknown curve for all cells: self-modelling regression (Lawton, Sylvestre & Maggio, 1972).

The model is that of `places`, but the OCV, the hysteresis and two resistances are free tables over
x, and every row has an error that all cells share. The cells that go furthest show the curve's
ends, which is why they are fitted together and not averaged first.

x is an SOC up to a shift and a scale, which `anchoring` finds. The tables enter linearly, so each
Gauss-Newton step solves for them exactly
(variable projection; Golub & Pereyra, 1973).
"""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.core import tuning
from service.core.cells.model import CellModel
from service.core.learning import places
from service.core.learning.history import Rows
from service.core.learning.places import LEAK, OFFSET, RESISTANCES, SPREAD


class Alignment(NamedTuple):
    values: Floats  # as in `Places`, by x
    covariance: Floats  # likewise; a cell that alone has shown a part of the curve is vague
    drift: float  # x that all cells lose in an hour, as by the current sensor's offset
    x: Floats  # the knots
    ocv_v: Floats
    # By knot, over the first guess's: hysteresis, r0, and r1 with r2.
    scales: Floats

    @property
    def has_knee(self) -> bool:
        middle_v = np.interp(self.x[[0, -1]].mean(), self.x, self.ocv_v)
        return bool(np.abs(self.ocv_v - middle_v).max() > tuning.KNEE_V)


def aligned(guess: CellModel, rows: Rows, drift: float) -> Alignment:
    """It starts from cells that are all alike, and so inherits no error of the filter's."""
    cell = guess.at(np.full_like(rows.charge, 0.5), rows.temperature_c)
    drives_v = np.array([cell.hysteresis_v * rows.hysteresis, *places.drops_of(cell, rows)])
    fit = _Fit(rows, drives_v, cell.r0_ohm + cell.r1_ohm, float(cell.hysteresis_v.mean()), drift)
    for stage in 2, 1, 0:  # from coarse to fine
        knots, blur = tuning.KNOTS >> stage, tuning.BLUR_SOC * tuning.COARSER**stage
        for _ in range(tuning.MOST_STEPS * max(stage, 1)):
            if fit.step(min(knots, max(len(rows.hours), 4)), blur) < blur / 2:
                break
    return fit.result()


class _Fit:
    def __init__(
        self, rows: Rows, drives_v: Floats, ohm: Floats, hysteresis_v: float, drift: float
    ) -> None:
        self._rows, self._drives_v, self._ohm = rows, drives_v, ohm
        self._values = self._usual = places.alike(rows.charge.shape[1])
        self._drift, self._drift_weight = 0.0, (drift + 1e-6) ** -2
        self._read = np.isfinite(rows.voltage_v)
        self._unsettled_v = rows.unsettled[:, 0] * (
            2 * hysteresis_v + np.abs(drives_v[1:, :, 0]).sum(0)
        )
        first_v = np.array(tuning.PEER_SIGMAS * tuning.OWN_V)
        self._weight = places.robust_weight(0 * rows.voltage_v, first_v)[0]
        self._rested_v = rows.voltage_v - drives_v.sum(axis=0)
        self._drops_v, self._drop_v = drives_v[1:], drives_v[1:].sum(axis=0)

    def step(self, count: int, blur: float) -> float:
        """Returns how far it has moved an x."""
        rows, values = self._rows, self._values
        x = self._x()
        self._solve_tables(x, count)
        above_v, below_v = (_along(x + by, self._knots, self._ocv_v) for by in (blur, -blur))
        slope_v, residual_v = (above_v - below_v) / (2 * blur), self._residual_v
        sigma_v = places.own_sigma_v(rows, slope_v, self._drop_v, self._ohm, blur)
        apart_v = residual_v - places.row_error_v(residual_v, sigma_v)
        self._weight = places.robust_weight(apart_v, sigma_v)[0]

        by = places.gradient(rows, slope_v + self._tables_slope_v(x, blur), self._drops_v)
        parameters, _, cells = by.shape
        own = (by.transpose(1, 2, 0)[..., None] * np.eye(cells)[:, None]).reshape(*x.shape, -1)
        columns = np.concatenate([own, by[LEAK][..., None], self._basis], axis=-1)
        normal, push = self._normal(columns, residual_v)
        mine = own.shape[-1]
        apart = values - self._usual
        pull = places.prior_weight(apart, SPREAD)
        centring = np.kron(np.diag(100 / SPREAD**2), np.ones((cells, cells)))  # on the mean cell
        normal[:mine, :mine] += np.diag(pull.ravel()) + centring
        push[:mine] -= (pull * apart).ravel() + centring @ apart.ravel() / cells
        normal[mine, mine] += self._drift_weight
        push[mine] -= self._drift * self._drift_weight
        normal[mine + 1 :, mine + 1 :] += self._stiffness
        push[mine + 1 :] -= self._stiffness @ self._departure
        self._normal_matrix = normal
        solution = np.linalg.solve(normal, push).astype(float)
        step, moved = places.limited(solution[:mine].reshape(parameters, cells), rows)
        share = min(tuning.LONGEST_STEP_SOC / (moved + 1e-12), 1.0)
        self._values, self._drift = values + step, self._drift + share * float(solution[mine])
        return moved

    def result(self) -> Alignment:
        self._solve_tables(self._x(), len(self._knots), bounded=True)
        scales = [np.interp(self._knots, self._few_knots, table) for table in self._scales]
        parameters, cells = self._values.shape
        own = np.linalg.inv(self._normal_matrix)[: parameters * cells, : parameters * cells]
        covariance = np.einsum("pcqc->cpq", own.reshape(parameters, cells, parameters, cells))
        return Alignment(
            self._values, covariance, self._drift, self._knots, self._ocv_v, np.array(scales)
        )

    def _x(self) -> Floats:
        rows = self._rows
        x: Floats = places.soc_of(self._values, rows) - self._drift * (rows.hours - rows.hours[-1])
        return x

    def _solve_tables(self, x: Floats, count: int, bounded: bool = False) -> None:
        read, values = self._read, self._values
        knots = self._knots = _knots(x[read], self._rested_v[read], count)
        few = self._few_knots = np.unique(np.r_[knots[:: tuning.KNOTS_A_TABLE], knots[-1]])
        self._own_drives_v = drives_v = self._drives_v.copy()
        drives_v[1:] *= values[RESISTANCES, None]
        hats = _hats(x, few)
        self._basis = np.concatenate(
            [_hats(x, knots), *(hats * v[..., None] for v in drives_v)], -1
        )
        stiffness = self._stiffness = self._smoothness(len(knots), len(few))
        level_v = float(np.nanmedian(self._rested_v))
        usual = np.r_[np.full(len(knots), level_v), np.ones(3 * len(few))]
        wanted_v = self._rows.voltage_v - values[OFFSET] - self._basis @ usual
        normal, push = self._normal(self._basis, wanted_v)
        departure = np.linalg.solve(normal + stiffness, push)
        pin = np.zeros(len(usual))
        while bounded and (low := departure[len(knots) :] + 1 - tuning.LEAST_TABLE).min() < -1e-3:
            pin[len(knots) + low.argmin()] = 1e12  # the worst first, as that may lift the others
            pinned = normal + stiffness + np.diag(pin)
            departure = np.linalg.solve(pinned, push + pin * (tuning.LEAST_TABLE - 1))
        self._departure, self._residual_v = departure, wanted_v - self._basis @ departure
        self._ocv_v, scales = np.split(usual + departure, [len(knots)])
        self._scales = scales.reshape(3, -1)
        parts_v = self._drives_v * (hats @ self._scales.T).transpose(2, 0, 1)
        self._drops_v = parts_v[1:]
        self._drop_v = (values[RESISTANCES, None] * self._drops_v).sum(axis=0)
        self._rested_v = self._rows.voltage_v - parts_v[0] - self._drop_v

    def _tables_slope_v(self, x: Floats, blur: float) -> Floats:
        knots = self._few_knots
        rises = [
            np.interp(x + blur, knots, t) - np.interp(x - blur, knots, t) for t in self._scales
        ]
        slope_v: Floats = (self._own_drives_v * rises).sum(axis=0) / (2 * blur)
        return slope_v

    def _smoothness(self, knots: int, few: int) -> Floats:
        """The inverse covariance of the tables' departures from the first guess."""
        stiffness = np.zeros((knots + 3 * few,) * 2)
        bend, rise = np.diff(np.eye(knots), 2, axis=0), np.diff(np.eye(few), axis=0)
        bending = (knots / tuning.BEND_V) ** 2
        stiffness[:knots, :knots] = bending * bend.T @ bend + np.eye(knots) / knots
        sizes_v = np.sqrt((self._drives_v**2).mean(axis=(1, 2)))
        ripples = np.minimum(tuning.RIPPLE_V / (sizes_v + 1e-9), 1.0)
        stiffness[knots:, knots:] = np.kron(np.diag(ripples**-2), rise.T @ rise)
        spread = tuning.TABLE_SIGMA * np.array([3, 6, 4]) / 4  # hysteresis, r0, and r1 with r2
        stiffness[knots:, knots:] += np.diag(np.repeat(spread**-2, few)) / few
        return stiffness

    def _normal(self, columns: Floats, residual_v: Floats) -> tuple[Floats, Floats]:
        """The normal equations, with each row's shared error eliminated."""
        weight, residual_v = self._weight, np.nan_to_num(residual_v)
        worth = min(tuning.INDEPENDENT_ROWS / len(weight), 1.0)
        shared_v2 = (
            tuning.APART_V**2
            + (tuning.DROP_ERROR / 2 * self._drop_v[:, 0]) ** 2
            + self._unsettled_v**2
        )
        kept = 1 / (weight.sum(axis=1) + worth / shared_v2)
        weighted = columns * weight[..., None]
        sums, flat = weighted.sum(axis=1), weighted.reshape(weight.size, -1)
        normal = flat.T @ columns.reshape(flat.shape) - sums.T @ (kept[:, None] * sums)
        push = flat.T @ residual_v.ravel() - sums.T @ (kept * (weight * residual_v).sum(axis=1))
        return normal, push


def _knots(x: Floats, rested_v: Floats, count: int) -> Floats:
    """Sorting each by itself gives a rough curve that rises."""
    x, rested_v = np.sort(x), np.sort(rested_v)
    length = x + rested_v / tuning.VOLTS_A_SOC  # so that a knee gets many
    knots = np.interp(np.linspace(length[0], length[-1], count), length, x)
    return knots + np.linspace(-1e-4, 1e-4, count)  # no two may coincide


def _hats(x: Floats, knots: Floats) -> Floats:
    """The weights of linear interpolation, along a new last axis."""
    position = np.interp(x, knots, np.arange(len(knots)))
    hats: Floats = np.maximum(1 - np.abs(position[..., None] - np.arange(len(knots))), 0.0)
    return hats


def _along(x: Floats, knots: Floats, values: Floats) -> Floats:
    """Interpolated, and carried straight on past the ends."""
    slopes = np.diff(values)[[0, -1]] / np.diff(knots)[[0, -1]]
    ends = values[[0, -1]] + slopes * (-1, 1)
    far = np.r_[knots[0] - 1, knots, knots[-1] + 1]
    return np.asarray(np.interp(x, far, np.r_[ends[0], values, ends[1]]))
