"""Charge that a cell has gained or lost on the others, and that no counted current explains.

The pack's present state is compared with earlier ones that were like it. Between two of them, a
cell's voltage shows how far it has moved, and the equalizer's count how far it was moved. The rest
is the load's doing, which all cells share, or else a leak or a false reading.

The cell model may be another make's, so everything is computed as bounds that hold for any
plausible curve and resistance: the model's curve, moved up or down and stretched from half to
double. That is set-membership fault detection (Milanese & Vicino, 1991). Charge is in SOC.
"""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import median_of
from service.core import tuning
from service.core.cells.families import family_name
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.core.diagnosis.history import History, Row, likest
from service.core.diagnosis.outliers import Bounds, apart_v
from service.core.estimation.interface import Estimate


class Comparison(NamedTuple):
    """By earlier state, and then by cell. The bounds are first of all by plausible curve."""

    since_s: Floats
    own: Bounds  # of how far each cell has moved, less its dose
    peers: Bounds  # of what the load can account for
    dose: Floats  # against the median cell's
    gained: Floats  # the likeliest difference between `own` and `peers`
    high_h: Floats  # spent above the median cell's voltage
    low_h: Floats
    estimated: Floats  # the least that each has gained or lost, by the estimator


def compare(history: History, model: CellModel, estimate: Estimate, unseen_a: float) -> Comparison:
    """A joint may have come loose under the load `unseen_a`, with no step since to show it."""
    now, earlier = history.rows[:, None], likest(history.states, history.pinned_s)
    then = np.array([state.rows for state in earlier], dtype=float).swapaxes(0, 1)
    counts = np.array([(state.time_s, state.load, state.load_error) for state in earlier])
    since_s, load, load_error = counts.T[..., None]
    change = now - then
    common = _middle(change[Row.DOSE])  # which is as good as load
    dose = change[Row.DOSE] - common
    by_count = Bounds.around(history.load - load + common, history.load_error - load_error)

    rest_v, shift_v, rise_v = _at_rest(model, estimate, then, change)
    likeliest = np.nan_to_num(_moved(model, rest_v, change[Row.VOLTS])) - dose
    level = np.clip(_middle(likeliest), *by_count)
    knee_v = _on_a_knee_v(model, then, now, level, rest_v + np.fmin(change[Row.VOLTS], 0) - shift_v)
    rises_v = np.array([rise_v.low - knee_v.high, rise_v.high - knee_v.low])
    from_v = rest_v + np.linspace(-1, 1, 5)[:, None, None] * shift_v
    steep, flat = (
        _moved(model, from_v, rises_v),
        _moved(model, from_v, rises_v, tuning.KNEE_STRETCH),
    )
    moved = np.concatenate([steep / 2, 2 * flat], axis=1)
    low, high = moved.reshape(2, -1, *dose.shape)
    error = tuning.COUNT_ERROR * change[Row.GROSS_DOSE]
    low = low - np.maximum(dose, tuning.KNEE_STRETCH * dose) - error
    high = high - np.minimum(dose, tuning.KNEE_STRETCH * dose) + error
    own = Bounds(np.fmax(low, -np.inf), np.fmin(high, np.inf))

    # A cell of half the size parts from the rest by all of the load's charge.
    by_load, unequal = _combined(own.agreed(), by_count), np.abs(level)
    peers = Bounds(by_load.low - unequal, by_load.high + unequal)
    if not model.at_rest(unseen_a):
        (own.low if unseen_a > 0 else own.high)[:] = -np.sign(unseen_a) * np.inf
    high_h, low_h = np.maximum(change[[Row.HIGH_H, Row.LOW_H]], 0.0)
    estimated = _estimated(then, change, dose, level) * (since_s > history.scaled_s)
    gained = likeliest - _middle(likeliest)
    return Comparison(since_s[:, 0], own, peers, dose, gained, high_h, low_h, estimated)


def _estimated(then: Floats, change: Floats, dose: Floats, level: Floats) -> Floats:
    """Under a restless load the bounds are wide, but the estimator has followed every step.

    At a like level, its errors of curve and capacity are alike too.
    """
    margin = (
        tuning.PROOF_SIGMAS * (2 * then[Row.PLACE_SIGMA] + change[Row.PLACE_SIGMA])
        + tuning.PLACED_SOC
    )
    margin += tuning.PARTING_SHARE * (np.abs(then[Row.PLACE]) + np.abs(dose)) + np.abs(level)
    moved = change[Row.PLACE] - dose  # the median cell of each may be another one
    return Bounds.around(moved - _middle(moved), margin).beyond(Bounds(*np.zeros((2, 1))))


def _at_rest(
    model: CellModel, estimate: Estimate, then: Floats, change: Floats
) -> tuple[Floats, Floats, Bounds]:
    """Each earlier OCV, how far the curve may lie from it, and bounds on the OCV's rise since."""
    cell = model.at(estimate.soc, then[Row.CELSIUS, -1] + change[Row.CELSIUS, -1])
    ohm = np.maximum(cell.r0_ohm + cell.r1_ohm, median_of(estimate.resistance_ohm) / 2)
    sag_v = ohm * then[Row.OHMIC_A] + cell.r2_ohm * then[Row.LAGGED_A]
    rest_v = then[Row.VOLTS] - sag_v - cell.hysteresis_v * then[Row.HYSTERESIS]
    warming = np.nan_to_num(np.abs(change[Row.CELSIUS]))
    drift_v = (tuning.STEADY_SHARE + tuning.SAG_PER_K * warming) * np.abs(sag_v)
    drift_v += tuning.OCV_V_PER_K * warming
    parts_v = np.array(
        [
            ohm * change[Row.OHMIC_A],
            cell.r2_ohm * change[Row.LAGGED_A],
            ohm * change[Row.SLOWER_A] / tuning.MOST_SAG,
            cell.hysteresis_v * change[Row.HYSTERESIS],
            drift_v / tuning.MOST_SAG,
            -drift_v / tuning.MOST_SAG,
        ]
    )
    # Most of a change in sag is the same in every cell, so it is tried at its least and its most.
    common_v = _middle(parts_v)
    common = _sum(common_v)
    own = _sum(parts_v - common_v)
    error_v = tuning.REPEAT_V + tuning.UNEQUAL_SAG * np.maximum(-common.low, common.high)
    error_v = error_v + ohm * (2 * then[Row.UNREST_A] + change[Row.UNREST_A])
    error_v += 2 * then[Row.ERROR_V] + change[Row.ERROR_V]
    rise_v = change[Row.VOLTS] - np.array(common)[:, None]
    bounds = Bounds(rise_v - own.high - error_v, rise_v - own.low + error_v)
    return rest_v, tuning.CURVE_SHIFT_V + np.abs(sag_v) + cell.hysteresis_v, bounds


def _sum(parts_v: Floats) -> Bounds:
    """Of changes in sag, each of which is from nothing to `tuning.MOST_SAG` times the model's."""
    least_v, most_v = parts_v.clip(max=0).sum(axis=0), parts_v.clip(min=0).sum(axis=0)
    return Bounds(tuning.MOST_SAG * least_v, tuning.MOST_SAG * most_v)


def _middle(values: Floats) -> Floats:
    """Of the cells; quicker than numpy's median."""
    ordered, cells = np.sort(values), values.shape[-1]
    return (ordered[..., cells // 2, None] + ordered[..., (cells - 1) // 2, None]) / 2


def _on_a_knee_v(
    model: CellModel, then: Floats, now: Floats, level: Floats, least_v: Floats
) -> Bounds:
    """On a knee, a cell's whole distance from the others may go with the load or the level.

    `least_v` is the lowest that each cell may have been on the model's curve.
    """
    rest_a = tuning.REST_C_RATE * model.capacity_ah
    loads = [Row.OHMIC_A, Row.LAGGED_A, Row.SLOWER_A]
    then_a, now_a = (_middle(rows[loads]) for rows in (then, now))
    most_a = np.maximum(np.abs(then_a), np.abs(now_a)).max(axis=0) + rest_a
    by_load, by_level = (now_a - then_a) / most_a, level / tuning.KNEE_SOC
    then_v, now_v = (np.array([apart_v(v) for v in rows[Row.VOLTS]]) for rows in (then, now))
    far_v = np.maximum(np.abs(then_v), np.abs(now_v))
    if family_name(model) == "nmc":  # an oxide has no knee but the one near empty
        cell = model.at(np.array([0.5]), ROOM_C)
        ohm = cell.r0_ohm + cell.r1_ohm + cell.r2_ohm
        clear = least_v > tuning.OXIDE_KNEE_V
        by_drop = np.minimum(tuning.MOST_SAG * ohm * most_a / (far_v + 1e-9), 1)
        by_load = np.where(clear, by_load * by_drop, by_load)
        by_level = np.where(clear, tuning.STEADY_SHARE * by_level, by_level)
    # A cold cell that is charged off its knee sags less and less, so its voltage may even fall.
    charging = then_a[0] > rest_a
    eased_v = charging * np.maximum(then_v, 0.0) * np.clip(by_level, 0, 1)
    return Bounds(
        far_v * (np.minimum(by_load.min(axis=0), 0.0) + np.minimum(by_level, 0.0)) - eased_v,
        far_v * (np.maximum(by_load.max(axis=0), 0.0) + np.maximum(by_level, 0.0)),
    )


def _moved(model: CellModel, from_v: Floats, rise_v: Floats, plateau: float = 1.0) -> Floats:
    """The SOC that such a rise takes on the model's curve, with its plateau stretched."""
    soc, curve_v = model.tables.room_curve
    curve_v = np.maximum.accumulate(curve_v)
    steps = np.diff(soc)
    flat = np.diff(curve_v) < tuning.FLAT_SLOPE_V * steps
    soc = np.r_[0, np.cumsum(steps * np.where(flat, plateau, 1))]
    return np.asarray(np.interp(from_v + rise_v, curve_v, soc) - np.interp(from_v, curve_v, soc))


def _combined(one: Bounds, other: Bounds) -> Bounds:
    """Where they overlap, both hold. Where they do not, either may be right."""
    low, high = np.maximum(one.low, other.low), np.minimum(one.high, other.high)
    return Bounds(
        np.where(low <= high, low, np.minimum(one.low, other.low)),
        np.where(low <= high, high, np.maximum(one.high, other.high)),
    )
