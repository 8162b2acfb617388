"""Where each cell stands on a given curve, by robust Gauss-Newton least squares (Huber, 1964).

    soc[t, c] = place[c] + gain[c] * (charge[t, c] - charge[-1, c]) - leak[c] * (t - t[-1])
    v[t, c] = ocv(soc) + hysteresis(soc) * h + offset[c]
              + ohmic[c] * r0(soc) * i + polarisation[c] * (r1(soc) * i1 + r2(soc) * i2)

Index letters: t row, c cell, p and q one of a cell's six parameters.
"""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.core import tuning
from service.core.cells.model import CellModel, Parameters
from service.core.learning.history import Rows

PLACE, GAIN, OHMIC, POLARISATION, OFFSET, LEAK = range(6)
RESISTANCES = slice(OHMIC, POLARISATION + 1)
# The priors: of a cell against the others, and of a whole pack against a model that is right, for
# which a sensor's offset acts like a leak.
_OWN = tuning.PLACE_SIGMA, tuning.OHMIC_SIGMA / 2, tuning.OHMIC_SIGMA, tuning.CAPACITY_SIGMA
SPREAD = np.array([*_OWN, tuning.OWN_V, 2 * tuning.SLOW_LEAK])
_PACK = tuning.PARTING_SHARE, tuning.OHMIC_SIGMA, tuning.GUESSED_MAKE, tuning.GUESSED_MAKE
PACK_SPREAD = np.array([*_PACK, tuning.APART_V, tuning.OFFSET_C_RATE])


class Places(NamedTuple):
    values: Floats  # parameter, cell
    covariance: Floats  # cell, parameter, parameter
    soc: Floats  # row, cell
    residual_v: Floats  # row, cell; NaN where there was no reading
    misfit: Floats  # each cell's RMS residual, in sigmas

    @property
    def usual(self) -> tuple[float, float]:
        """The median cell's gain and resistance, over the model's."""
        gain, resistance = self.values[GAIN], self.values[RESISTANCES].mean(axis=0)
        return float(np.median(gain)), float(np.median(resistance))


def alike(cells: int) -> Floats:
    """Cells that are half full, and just as the model and the label say."""
    return np.outer([0.5, 1.0, 1.0, 1.0, 0.0, 0.0], np.ones(cells))


def unfitted(cells: int) -> Places:
    values, covariance = alike(cells), np.tile(np.diag(SPREAD**2), (cells, 1, 1))
    return Places(values, covariance, values[:1], values[:1] * np.nan, np.full(cells, np.inf))


def soc_of(values: Floats, rows: Rows) -> Floats:
    moved = rows.charge - rows.charge[-1]
    soc: Floats = values[PLACE] + values[GAIN] * moved - values[LEAK] * _since_h(rows)
    return soc


def gradient(rows: Rows, slope_v: Floats, drops_v: Floats) -> Floats:
    """Of the voltage, by parameter, row and cell."""
    by_gain, by_leak = slope_v * (rows.charge - rows.charge[-1]), -slope_v * _since_h(rows)
    return np.array([slope_v, by_gain, *drops_v, np.ones_like(slope_v), by_leak])


def own_sigma_v(rows: Rows, slope_v: Floats, drop_v: Floats, ohm: Floats, blur: float) -> Floats:
    """What a cell's voltage may do that the others' do not."""
    variance = tuning.OWN_V**2 + (blur * slope_v) ** 2 + (tuning.OWN_DROP_ERROR * drop_v) ** 2
    sigma_v: Floats = np.sqrt(variance + (ohm * rows.balance_a) ** 2)
    return sigma_v


def robust_weight(residual_v: Floats, sigma_v: Floats) -> tuple[Floats, Floats]:
    """Each reading's weight, and each cell's misfit. A cell that fits ill counts for little."""
    read = np.isfinite(residual_v)
    sigmas = np.where(read, np.abs(residual_v) / sigma_v, 0.0)
    huber = np.maximum(sigmas / tuning.BOUND_SIGMAS, 1.0)
    misfit: Floats = np.sqrt((sigmas**2 / huber).sum(axis=0) / np.maximum(read.sum(axis=0), 1))
    worth = min(tuning.INDEPENDENT_ROWS / len(sigmas), 1.0) / np.maximum(misfit, 1.0) ** 2
    return read * worth / (sigma_v**2 * huber), misfit


def prior_weight(apart: Floats, spread: Floats) -> Floats:
    """Most cells are alike and a few are far out, so the pull toward the rest fades (Cauchy)."""
    weight: Floats = 1 / (spread[:, None] ** 2 + apart**2 / 4)
    return weight


def limited(step: Floats, rows: Rows) -> tuple[Floats, float]:
    """A step no longer than the curve stays straight, and how far it moves an SOC."""
    moved = np.abs(soc_of(step, rows)).max(axis=0)
    return step * np.minimum(tuning.LONGEST_STEP_SOC / (moved + 1e-12), 1.0), float(moved.max())


def from_knees(model: CellModel, rows: Rows, start: Floats) -> Floats:
    """A better start. No slope leads a cell across a plateau to the knee that it was read on."""
    if not model.has_plateau:
        return start
    usual = model.at(np.full_like(rows.charge, 0.5), rows.temperature_c)
    rested_v = (
        rows.voltage_v - drops_of(usual, rows).sum(axis=0) - usual.hysteresis_v * rows.hysteresis
    )
    ends = np.nan_to_num(rested_v, nan=np.inf).argmin(0), np.nan_to_num(rested_v).argmax(0)
    ends_v, moved = (
        np.take_along_axis(by_row, np.array(ends), 0)
        for by_row in (rested_v, rows.charge - rows.charge[-1])
    )
    soc = model.soc_at(ends_v)
    on_knee = np.abs(ends_v - model.rest_v(np.array(0.5))) > tuning.KNEE_V
    if not on_knee.any():
        return start
    start, between = start.copy(), moved[1] - moved[0]
    both = on_knee.all(axis=0) & (soc[0] < 0.5) & (soc[1] > 0.5) & (between > 0)
    start[GAIN, both] = (soc[1] - soc[0])[both] / between[both]
    by_end = soc - start[GAIN] * moved
    shift = np.where(on_knee[1], by_end[1], by_end[0]) - start[PLACE]
    seen = on_knee.any(axis=0)
    lag = tuning.KNEE_SOC * (1 if on_knee[1].any() else -1)
    start[PLACE] += np.where(seen, shift, np.median(shift[seen]) - lag)
    return start


def drops_of(cell: Parameters, rows: Rows) -> Floats:
    """The ohmic drop and the polarisation. A joint adds only to the first."""
    polarisation_v = cell.r1_ohm * rows.fast_a + cell.r2_ohm * rows.slow_a
    return np.array([cell.r0_ohm * rows.current_a, polarisation_v])


def against_model(model: CellModel, rows: Rows, start: Floats) -> Places:
    """Each cell by itself, with the errors that the model owns to."""
    usual = np.r_[np.median(start[PLACE]), alike(1)[GAIN:, 0]]
    return _fitted(model, rows, start, usual, PACK_SPREAD, together=False)


def against_peers(model: CellModel, rows: Rows, start: Floats) -> Places:
    """What all cells do in one row is left out, so only their differences are fitted."""
    usual = np.median(start, axis=1)
    return _fitted(model, rows, start, usual, SPREAD, together=True)


def _fitted(
    model: CellModel, rows: Rows, values: Floats, usual: Floats, spread: Floats, together: bool
) -> Places:
    for stage in 2, 1, 0:  # each smooths the curve less, so that a knee is found from afar
        blur = tuning.FINE_SOC * tuning.COARSER**stage
        for _ in range(tuning.MOST_STEPS):
            soc = soc_of(values, rows)
            cell = model.at(soc, rows.temperature_c)
            slope_v = (model.rest_v(soc + blur) - model.rest_v(soc - blur)) / (2 * blur)
            drops_v = drops_of(cell, rows)
            drop_v = (values[RESISTANCES, None] * drops_v).sum(axis=0)
            expected_v = cell.ocv_v + cell.hysteresis_v * rows.hysteresis + values[OFFSET]
            residual_v = apart_v = rows.voltage_v - expected_v - drop_v
            sigma_v = own_sigma_v(rows, slope_v, drop_v, cell.r0_ohm + cell.r1_ohm, blur / 2)
            if together:
                apart_v = residual_v - row_error_v(residual_v, sigma_v)
            else:
                past_v = rows.unsettled * (cell.hysteresis_v + np.abs(drop_v))
                model_v = np.hypot(cell.error_v, tuning.DROP_ERROR * drop_v)
                sigma_v = np.sqrt(sigma_v**2 + model_v**2 + past_v**2)
            weight, misfit = robust_weight(apart_v, sigma_v)
            by = gradient(rows, slope_v, drops_v).transpose(2, 0, 1)
            weighted, pull = by * weight.T[:, None], prior_weight(values - usual[:, None], spread)
            covariance = np.linalg.inv(weighted @ by.mT + pull.T[:, None] * np.eye(len(spread)))
            push = np.matvec(weighted, np.nan_to_num(apart_v).T)
            push -= (pull * (values - usual[:, None])).T
            step, moved = limited(np.matvec(covariance, push).T, rows)
            values = values + step
            if moved < blur / 2:
                break
    return Places(values, covariance.astype(float), soc_of(values, rows), residual_v, misfit)


def row_error_v(residual_v: Floats, sigma_v: Floats) -> Floats:
    """The weighted median of each row, as a column."""
    weight = np.isfinite(residual_v) / sigma_v + 1e-9
    error_v: Floats = np.quantile(
        np.nan_to_num(residual_v), 0.5, 1, keepdims=True, method="inverted_cdf", weights=weight
    )
    return error_v


def _since_h(rows: Rows) -> Floats:
    since_h: Floats = rows.hours - rows.hours[-1]
    return since_h
