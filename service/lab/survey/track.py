"""The cells through a whole log: each stretch is fitted in turn, from what the last one showed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.core.cells.model import CellModel
from service.lab.logfiles import PackLog
from service.lab.survey import start as starts
from service.lab.survey.fit import COLD_BLURS, WARM_BLURS, Fit, Start, fit
from service.lab.survey.level import level, likeliest_gain
from service.lab.survey.make import GAIN, SIZE, Gaussian, Make
from service.lab.survey.pack import LEAK, PLACE, SWING, TRAITS
from service.lab.survey.resistance import Shares, Steps
from service.lab.survey.rows import Rows
from service.lab.survey.scale import Scale, scale
from service.lab.survey.stretches import Stretch, Stretches

LABEL_ERROR, FIT_ERROR, GUESS_ERROR = 0.15, 0.2, 1.0
USUAL_OHM_AH, USUAL_C_RATE = 0.08, 0.5
FALLEN_V, FEWEST_POINTS = 0.015, 3
# After each fit in turn, the size is kept if it would change by less than this share.
SIZED = 0.0, 0.03, 0.3, 0.3, 0.3, np.inf


class Size(NamedTuple):
    capacity_ah: float  # of the middle cell, by the log and the label
    own_ah: float  # by the log alone
    sigma: float  # of that, as a share


class Moment(NamedTuple):
    """The cells at the start of the log, or at the end of a stretch."""

    time_s: float
    since_s: float  # when its stretch began
    level: float
    seen: tuple[float, float]  # the lowest and the highest level so far
    cells: Floats  # [cell, PLACE, SWING or LEAK]
    covariance: Floats  # [cell, cell, trait, trait]
    shares: Shares
    moved: Floats  # the SOC that the BMS gave each cell in the stretch
    hours: float  # of the stretch


@dataclass(frozen=True)
class Track:
    moments: list[Moment]
    time_s: Floats  # of each point
    soc: Floats  # [point, cell]
    size: Size
    unlogged: float  # the SOC that flowed while the current read 0
    unlogged_h: float
    hidden_leak: Floats  # SOC an hour
    plateau: bool


def follow(
    log: PackLog,
    rows: Rows,
    steps: Steps,
    label: CellModel,
    rated: bool,
    show: Callable[[float], None],
) -> Track:
    """Unless `rated`, the label's capacity means nothing. `show` hears the share that is done."""
    make, stretches, learnt, true = _learn(log, rows, steps, label, rated)
    moments: list[Moment] = []
    times_s, socs = [], []
    seen, unlogged, unlogged_h = (np.inf, -np.inf), 0.0, 0.0
    for done, (stretch, found) in enumerate(_fits(make, stretches, learnt)):
        levels = true.zero + true.span * found.level
        seen = min(seen[0], levels.min()), max(seen[1], levels.max())
        since_s, end_s = rows.time_s[[stretch.rows.start, stretch.rows.stop - 1]].tolist()
        moved, hours = true.span * found.moved, float(stretch.hours[-1])
        cells, covariance = _cells(found.last, true)
        now = Moment(
            end_s, since_s, levels[-1], seen, cells, covariance, stretch.shares, moved, hours
        )
        if not done:
            cells, covariance = _cells(found.first, true)
            moments.append(
                now._replace(time_s=0.0, level=levels[0], cells=cells, covariance=covariance)
            )
        moments.append(now)
        times_s.append(stretch.time_s)
        socs.append(true.zero + true.span * found.soc)
        rises = np.diff(found.level, prepend=found.level[0])
        unlogged += (rises - found.last.mean[GAIN] * stretch.charge)[stretch.at_zero > 0.5].sum()
        unlogged_h += float(np.diff(stretch.hours, prepend=0) @ stretch.at_zero)
        show((done + 1) / len(stretches))
    fitted_ah = make.model.capacity_ah / found.last.mean[GAIN]
    size = Size(fitted_ah / true.span, fitted_ah / true.own_span, true.sigma)
    # A cell that the BMS may have bled could as well have leaked, down to the others.
    ahead = found.soc - np.median(found.soc, axis=1, keepdims=True)
    bled = np.diff(stretch.possible_h, axis=0, prepend=0) < 0
    bled[-1] = True  # nor is a cell that still leads them called leaking for less than its lead
    hidden = np.where(bled, ahead, 0).max(axis=0).clip(0) / max(rows.time_s[-1] / 3600, 1e-9)
    points = np.concatenate(times_s), np.vstack(socs)
    return Track(
        moments, *points, size, true.span * unlogged, unlogged_h, hidden, make.model.has_plateau
    )


def _fits(make: Make, stretches: Stretches, learnt: Fit) -> Iterator[tuple[Stretch, Fit]]:
    start, done, halves = starts.with_make(learnt, make), 0, 0
    while done < len(stretches):
        stretch, blurs = stretches[done], WARM_BLURS if done and not halves else COLD_BLURS
        found = _fit(make, stretch, start, blurs) if len(stretches) > 1 else learnt
        if not halves and (onset := _onset(found.own_v)):
            stretches.split(done, onset)
            halves = 2
            continue
        yield stretch, found
        start, done, halves = starts.following(found, make), done + 1, max(halves - 1, 0)


def _onset(own_v: Floats) -> int:
    """The point at which a cell began to fall away from its fit, as by a new short; or 0."""
    falling = own_v[-FEWEST_POINTS:].max(axis=0) < -max(FALLEN_V, 8 * np.median(np.abs(own_v)))
    if not falling.any() or len(own_v) < 4 * FEWEST_POINTS:
        return 0
    fallen_v = own_v[:, np.where(falling, own_v[-1], 0).argmin()]
    # The knee of the series: the point furthest above the line between its ends.
    point = (fallen_v - np.linspace(fallen_v[0], fallen_v[-1], len(fallen_v))).argmax()
    return int(np.clip(point, FEWEST_POINTS, len(own_v) - FEWEST_POINTS))


def _learn(
    log: PackLog, rows: Rows, steps: Steps, label: CellModel, rated: bool
) -> tuple[Make, Stretches, Fit, Scale]:
    """The make and its size, from the stretch that shows the most of the curve."""

    def sized(capacity_ah: float) -> tuple[Make, Stretches, Stretch]:
        model = label.scaled(capacity_ah)
        stretches = Stretches(log, rows, steps, model)
        return Make(model, steps.ohm), stretches, stretches.widest()

    by_load_ah = np.percentile(np.abs(rows.current_a), 99) / USUAL_C_RATE or 1.0
    guess_ah = float(np.nan_to_num(USUAL_OHM_AH / steps.ohm, nan=by_load_ah))
    guess_ah, error = (label.capacity_ah, LABEL_ERROR) if rated else (guess_ah, GUESS_ERROR)
    make, _, stretch = sized(guess_ah)
    make, stretches, stretch = sized(guess_ah / likeliest_gain(make, stretch, error))
    start = starts.afresh(make.first, rows.cell_v.shape[1])
    for sizing, near in enumerate(SIZED):
        found = _fit(make, stretch, start, WARM_BLURS if sizing else COLD_BLURS)
        fitted_ah = make.model.capacity_ah / found.last.mean[GAIN]
        if not rated and not sizing:
            guess_ah, error = fitted_ah, FIT_ERROR
        true = scale(make, stretch, found, fitted_ah / guess_ah, error)
        if abs(np.log(true.span)) < near:
            break
        old, (make, stretches, stretch) = make, sized(fitted_ah / true.span)
        start = starts.rescaled(found, old, make, true)
    return make, stretches, found, true


def _fit(make: Make, stretch: Stretch, start: Start, blurs: tuple[float, ...]) -> Fit:
    return fit(make, stretch, start, level(make, stretch, start), blurs)


def _cells(known: Gaussian, true: Scale) -> tuple[Floats, Floats]:
    at = np.arange(SIZE, len(known.mean)).reshape(-1, len(TRAITS))[:, [PLACE, SWING, LEAK]]
    covariance = (
        true.of_traits @ known.covariance[at[:, None, :, None], at[:, None]] @ true.of_traits.T
    )
    return known.mean[at] @ true.of_traits.T, covariance
