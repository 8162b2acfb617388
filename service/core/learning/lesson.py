"""The learning job: from a record of the pack to a verdict on the model in use, or a better one."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats, Ints
from service.core.cells.families import family_of
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.core.learning import places, plausibility, tabulation
from service.core.learning.alignment import aligned
from service.core.learning.anchoring import anchored
from service.core.learning.history import History, Rows
from service.core.learning.places import GAIN, LEAK, OFFSET, PLACE, RESISTANCE, Places

MOST_CELLS = 12  # that the curve is fitted to; the work grows with their square
LEAST_SPAN = 0.04
FITS, GROSS = 0.7, 3.0  # RMS misfit of the middle cell, in the model's own errors
SAME_SIZE, SAME_RESISTANCE = 1.7, 2.5  # factors within which the filter copes with a model
NEW_SOC = 0.01  # past the curve that was shown
NEARLY = 0.8  # of that curve, which a record must cover to replace it
OWN_CURVE_SOC = 0.005  # how well the pack is placed on the curve that it has just made
SOUND_MISFIT, SOUND_V = 1.5, 0.005
TURNED = 1.3  # the charge passed, over the span
SMALL = 0.04  # of its capacity, by which a cell is smaller than the filter believes


@dataclass(frozen=True)
class Question:
    history: History
    model: CellModel  # in use
    soc: Floats  # as believed at the last row
    gain: Floats  # label over real capacity
    richer: bool  # the record has far more rows than the one that the model was learnt from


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
    mismatch: str = ""  # why the pack is not what the config says


def study(question: Question, first_guess: CellModel, max_cell_v: float) -> Lesson:
    """A record that defeats the arithmetic teaches nothing, and must not end control."""
    try:
        with np.errstate(divide="raise", over="raise", invalid="raise"):
            return _study(question, first_guess, max_cell_v)
    except (FloatingPointError, np.linalg.LinAlgError):
        return Lesson()


def _study(question: Question, first_guess: CellModel, max_cell_v: float) -> Lesson:
    model, everyone = question.model, question.history.rows()
    start = np.zeros((len(places.SPREAD), len(question.soc)))
    start[PLACE], start[GAIN], start[RESISTANCE] = question.soc, question.gain, 1.0
    chosen = _chosen(everyone)
    rows, family = everyone.of(chosen), family_of(first_guess)

    fit = places.against_model(model, rows, start[:, chosen])
    if fit.misfit.max() > FITS:
        again = places.from_knees(model, everyone, start)
        other = places.against_model(model, rows, again[:, chosen])
        if other.misfit.sum() < fit.misfit.sum():
            start, fit = again, other
    misfit = float(np.median(fit.misfit))
    if misfit < FITS and _in_proportion(fit) and _covered(model, fit) and not question.richer:
        held = float(fit.soc.min()), float(fit.soc.max())
        return Lesson(_with_small_cells(question, everyone, start, chosen, fit), held)
    if wrong := plausibility.miscounted(family, everyone) or plausibility.mislabelled(
        model, rows, fit
    ):
        return Lesson(mismatch=wrong)
    shown = model.coverage.span if model.coverage and misfit < GROSS else 0.0
    if rows.span < LEAST_SPAN or np.ptp(fit.soc) < NEARLY * shown:
        return Lesson()

    start[[PLACE, GAIN]] /= np.median(start[GAIN])  # x is in shares of the label
    found = aligned(family, rows, start[:, chosen])
    if wrong := plausibility.overrated(found, max_cell_v):
        return Lesson(mismatch=wrong)
    anchor = anchored(family, found.x, found.ocv_v, 0.0)
    start[:, chosen] = found.values
    start[PLACE], start[LEAK] = anchor.soc(start[PLACE]), start[LEAK] + found.drift
    start[[GAIN, LEAK]] /= anchor.size
    family = replace(family, min_v=first_guess.min_v, max_v=first_guess.max_v)
    refuted = misfit > FITS and not model.guessed
    if not family.has_plateau or found.has_knee:
        learnt = tabulation.tabulated(family, found, anchor, round(rows.temperature_c.mean(), 1))
        cells = places.against_peers(learnt, everyone, start)
        return Lesson(_change(tabulation.with_errors(learnt, cells), everyone, cells, refuted))
    if model.coverage:
        return Lesson()
    # The preset is wrong, and a plateau shows nothing better than the family.
    start[PLACE] += 0.5 - np.median(start[PLACE])
    change = _change(family, everyone, places.against_peers(family, everyone, start), refuted)
    return Lesson(change._replace(level_sigma=1.0, size_sigma=1.0))


def _change(model: CellModel, rows: Rows, cells: Places, refuted: bool) -> Change:
    model.at(cells.soc[-1], ROOM_C)  # builds its look-up grid here, and not in a control cycle
    values = cells.values - np.median(cells.values, axis=1, keepdims=True)
    leaked = np.abs(values[LEAK]) * np.ptp(rows.hours)
    sound = (cells.misfit < SOUND_MISFIT) & (leaked < NEW_SOC) & (np.abs(values[OFFSET]) < SOUND_V)
    # Until the load has turned, a drifting reading or a resistance can pass for a size.
    turned = np.abs(np.diff(np.median(rows.charge, axis=1))).sum() > TURNED * rows.span
    last = rows.charge[-1], rows.temperature_c[-1]
    sigmas = OWN_CURVE_SOC, OWN_CURVE_SOC / max(rows.span, LEAST_SPAN)
    return Change(model, cells, *last, sound & turned, refuted, *sigmas)


def _with_small_cells(
    question: Question, rows: Rows, start: Floats, chosen: Ints, fit: Places
) -> Change | None:
    """The filter takes the cells for much alike, and would need weeks to find a very small one."""
    believed = question.gain / np.median(question.gain)
    if not (fit.values[GAIN] / np.median(fit.values[GAIN]) > believed[chosen] + SMALL).any():
        return None
    start[PLACE] += np.median(fit.values[PLACE] - start[PLACE, chosen])
    start[:, chosen] = fit.values
    change = _change(question.model, rows, places.against_peers(question.model, rows, start), False)
    gain, variance = change.cells.values[GAIN], change.cells.covariance[:, GAIN, GAIN]
    smaller = gain / np.median(gain) > believed + SMALL + 3 * np.sqrt(variance)
    return change if (smaller & change.explained).any() else None


def _chosen(rows: Rows) -> Ints:
    """The cells that went highest and lowest, and others from along the string."""
    cells = rows.voltage_v.shape[1]
    highest = np.argsort(-np.fmax.reduce(rows.voltage_v))[:2]
    lowest = np.argsort(np.fmin.reduce(rows.voltage_v))[:2]
    others = np.setdiff1d(np.arange(cells), ends := np.union1d(highest, lowest))
    count = min(MOST_CELLS - len(ends), len(others))
    return np.union1d(ends, others[np.linspace(0, len(others) - 1, count).astype(int)])


def _in_proportion(fit: Places) -> bool:
    gain, resistance = np.median(fit.values[[GAIN, RESISTANCE]], axis=1).tolist()
    sized = 1 / SAME_SIZE < gain < SAME_SIZE
    return bool(sized and 1 / SAME_RESISTANCE < resistance < SAME_RESISTANCE)


def _covered(model: CellModel, fit: Places) -> bool:
    if not (coverage := model.coverage):
        return True
    low, high = np.clip([fit.soc.min(), fit.soc.max()], 0, 1)
    return bool(coverage.low_soc - NEW_SOC < low and high < coverage.high_soc + NEW_SOC)
