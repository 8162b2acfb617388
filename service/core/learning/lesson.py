"""The learning job: from a record of the pack to a verdict on the model in use, or a better one."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats, Ints
from service.core import tuning
from service.core.cells.families import family_of
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.core.learning import places, plausibility, tabulation
from service.core.learning.alignment import Alignment, aligned
from service.core.learning.anchoring import anchored
from service.core.learning.history import History, Rows
from service.core.learning.places import GAIN, LEAK, OFFSET, PLACE, Places


@dataclass(frozen=True)
class Question:
    history: History
    model: CellModel  # in use
    soc: Floats  # as believed at the last row
    gain: Floats  # label over real capacity
    held: float = 0.0  # the span of SOC over which the model has fitted, in this record or another
    richer: bool = False  # the record has far more rows than the model was learnt from


class Change(NamedTuple):
    """The model to go on with, and the cells on it at the record's last row."""

    model: CellModel
    cells: Places
    charge: Floats  # of that row
    heat_c: Floats
    explained: Bools  # the cells whose every voltage their place, size and resistance account for
    refuted: bool  # the last model was wrong by more than it owned to
    level_sigma: float  # on this model's curve
    size_sigma: float


class Lesson(NamedTuple):
    change: Change | None = None
    held: tuple[float, float] | None = None  # the SOCs between which the model in use fits
    fit: Places | None = None  # of some of the cells on it, if so
    mismatch: str = ""  # why the pack is not what the config says


def study(question: Question, first_guess: CellModel, max_cell_v: float, drift: float) -> Lesson:
    """`drift` is the SOC that the sensor's offset may add to the count in an hour, as an RMS.

    A record that defeats the arithmetic teaches nothing, and must not end control.
    """
    try:
        with np.errstate(divide="raise", over="raise", invalid="raise"):
            return _study(question, first_guess, max_cell_v, drift)
    except (FloatingPointError, np.linalg.LinAlgError):
        return Lesson()


def _study(question: Question, first_guess: CellModel, max_cell_v: float, drift: float) -> Lesson:
    model, everyone = question.model, question.history.rows()
    start = places.alike(len(question.soc))
    start[PLACE], start[GAIN] = question.soc, question.gain
    chosen = _chosen(everyone)
    rows, family = everyone.of(chosen), family_of(first_guess)

    fit = places.against_model(model, rows, start[:, chosen])
    misfit, sized = float(np.median(fit.misfit)), _in_proportion(fit)
    holds = misfit < tuning.FITS and sized and _covered(model, fit) and not question.richer
    # A learnt model that holds may have been learnt from the defect.
    if (model.coverage or not holds) and (
        wrong := plausibility.miscounted(family, everyone, drift)
    ):
        return Lesson(mismatch=wrong)
    if holds:
        held = float(fit.soc.min()), float(fit.soc.max())
        return Lesson(_with_small_cells(question, everyone, start, chosen, fit), held, fit)
    if wrong := plausibility.mislabelled(first_guess, rows):
        return Lesson(mismatch=wrong)
    shown = max(model.coverage.span * sized if model.coverage else 0.0, question.held)
    shown *= misfit < tuning.PROOF_SIGMAS  # a shorter record replaces only a model that is far off
    least_span = tuning.SWING_SOC if rows.turned else tuning.SIZING_SOC
    if rows.span < least_span or np.ptp(fit.soc) < tuning.NEARLY * shown:
        return Lesson()

    found = aligned(family, rows, drift)
    if wrong := plausibility.overrated(found, rows, max_cell_v):
        return Lesson(mismatch=wrong)
    refuted = not (model.guessed or (misfit < tuning.FITS and sized))
    family = replace(family, min_v=first_guess.min_v, max_v=first_guess.max_v)
    if not family.has_plateau or found.has_knee:
        return Lesson(_change(*_learnt(family, everyone, chosen, found), everyone, refuted))
    if model.coverage:
        return Lesson()
    # The preset is wrong, and cells that have shown no knee can be aligned wrongly.
    cells = places.unfitted(len(question.soc))
    change = _change(family, cells, everyone, refuted)
    return Lesson(change._replace(level_sigma=tuning.SIZING_SOC, size_sigma=1.0))


def _learnt(
    family: CellModel, rows: Rows, chosen: Ints, found: Alignment
) -> tuple[CellModel, Places]:
    """The model that an alignment of the chosen cells makes, and every cell on it."""
    anchor = anchored(family, found.x, found.ocv_v)
    model = tabulation.tabulated(family, found, anchor, round(rows.temperature_c.mean(), 1))
    start = np.median(found.values, axis=1, keepdims=True).repeat(rows.charge.shape[1], axis=1)
    start[:, chosen] = found.values
    start[PLACE], start[LEAK] = anchor.soc(start[PLACE]), start[LEAK] + found.drift
    start[[GAIN, LEAK]] /= anchor.size
    cells = places.against_peers(model, rows, start)
    # That fit takes the curve for true, while the alignment knows what it rests on.
    joint = np.median(found.covariance, axis=0) * np.eye(len(start)) + 0 * cells.covariance
    joint[chosen] = found.covariance
    cells = cells._replace(covariance=cells.covariance + joint / anchor.size**2)
    return tabulation.with_errors(model, cells), cells


def _change(model: CellModel, cells: Places, rows: Rows, refuted: bool) -> Change:
    model.at(cells.soc[-1], ROOM_C)  # builds its look-up grid here, and not in a control cycle
    values = cells.values - np.median(cells.values, axis=1, keepdims=True)
    leaked = np.abs(values[LEAK]) * np.ptp(rows.hours)
    sound = (
        (cells.misfit < tuning.SOUND_MISFIT)
        & (leaked < tuning.PLACED_SOC)
        & (np.abs(values[OFFSET]) < tuning.DISTINCT_V / 2)
    )
    last = rows.charge[-1], rows.temperature_c[-1]
    sigmas = tuning.SLACK_SOC, tuning.SLACK_SOC / max(rows.span, tuning.SWING_SOC)
    return Change(model, cells, *last, sound & rows.turned, refuted, *sigmas)


def _with_small_cells(
    question: Question, rows: Rows, start: Floats, chosen: Ints, fit: Places
) -> Change | None:
    """The filter takes the cells for much alike, and would need weeks to find a very small one."""
    believed = question.gain / np.median(question.gain)
    fitted = fit.values[GAIN] / np.median(fit.values[GAIN])
    if rows.span < tuning.PROVING_SOC or not (fitted > believed[chosen] + tuning.SIZE_SHARE).any():
        return None
    start[PLACE] += np.median(fit.values[PLACE] - start[PLACE, chosen])
    start[:, chosen] = fit.values
    change = _change(question.model, places.against_peers(question.model, rows, start), rows, False)
    gain, variance = change.cells.values[GAIN], change.cells.covariance[:, GAIN, GAIN]
    least = gain / np.median(gain) - tuning.PROOF_SIGMAS * np.sqrt(variance)
    smaller = least > believed + tuning.SIZE_SHARE
    return change if (smaller & change.explained).any() else None


def _chosen(rows: Rows) -> Ints:
    """The cells that went highest and lowest, and others from along the string."""
    cells = rows.voltage_v.shape[1]
    highest = np.argsort(-np.fmax.reduce(rows.voltage_v))[:2]
    lowest = np.argsort(np.fmin.reduce(rows.voltage_v))[:2]
    others = np.setdiff1d(np.arange(cells), ends := np.union1d(highest, lowest))
    count = min(tuning.MOST_CELLS - len(ends), len(others))
    return np.union1d(ends, others[np.linspace(0, len(others) - 1, count).astype(int)])


def _in_proportion(fit: Places) -> bool:
    """A stretch of another make's curve can fit well too, but at an odd size or resistance."""
    gain, resistance = fit.usual
    least, most = tuning.SMALLEST_SIZE, tuning.LARGEST_SIZE
    return bool(
        least * gain < 1 < most * gain
        and 1 / tuning.SAME_RESISTANCE < resistance < tuning.SAME_RESISTANCE
    )


def _covered(model: CellModel, fit: Places) -> bool:
    if not (coverage := model.coverage):
        return True
    low, high = np.clip([fit.soc.min(), fit.soc.max()], 0, 1)
    return bool(max(coverage.low_soc - low, high - coverage.high_soc) < tuning.PLACED_SOC)
