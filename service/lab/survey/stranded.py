"""Charge that the cells hold but the string cannot give, and what would free it."""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats
from service.core.balancing.capacity import evened
from service.core.diagnosis.outliers import SIGMA_PER_DEVIATION
from service.core.tuning import PROOF_SIGMAS
from service.lab.survey.track import Moment
from service.lab.survey.verdicts import Apart, soc_apart, swing_apart

DRAWS, SURE = 400, 0.95
MATCHED = 0.015  # by which the capacities of the best matched cells differ
LIMITING = 0.02  # of the capacity, that a cell must cost to be named


class Share(NamedTuple):
    """Per cent of the mean capacity. The range spans the packs that fit the log."""

    pct: float
    least_pct: float
    most_pct: float


class Stranded(NamedTuple):
    usable: float  # from the first cell full to the first cell empty
    total: Share
    by_resistors: Share  # bleeding lines the cells up, so that the smallest is used in full
    by_active: Share  # the rest takes charge moved between the cells in every cycle
    empty_first: int | None  # the cell, from 1, if the log is sure of it
    soc: Floats  # of the likeliest pack, as is the next; NaN for a false reading
    size: Floats


def stranded(last: Moment, trusted: Bools, soc: Floats, end: Apart, swing: Apart) -> Stranded:
    """In units of the middle cell's capacity."""
    # How far each cell's SOC errs with its swing, from the variance of their sum.
    at_end, further = (soc_apart(last, trusted, last.level + by).sigma ** 2 for by in (0, 1))
    of_swing = swing_apart(last, trusted).sigma ** 2
    with_swing = ((further - at_end - of_swing) / (2 * of_swing))[trusted]
    soc, sigma, swing = soc[trusted], end.sigma[trusted], Apart(*(of[trusted] for of in swing))
    # A size that is not proven is drawn toward the others', or noise would count as mismatch.
    spread = (SIGMA_PER_DEVIATION * np.median(np.abs(swing.value))) ** 2 + MATCHED**2
    drawn = swing.value * swing.sigma**2 / (swing.sigma**2 + spread)
    drawn *= np.abs(swing.value) < PROOF_SIGMAS * swing.sigma
    soc, swings = soc - with_swing * drawn, swing.value - drawn
    own, of_size = np.random.default_rng(0).standard_normal((2, DRAWS, len(soc)))
    own *= np.sqrt(np.maximum(sigma**2 - (with_swing * swing.sigma) ** 2, 0))
    socs, sizes = (
        soc + own + with_swing * swing.sigma * of_size,
        1 / (1 + swings + swing.sigma * of_size).clip(0.1),
    )

    best = parts_pct(soc, size := 1 / (1 + swings))
    least, most = np.percentile(parts_pct(socs, sizes), [5, 95], axis=1)
    # Errors only ever add to the spread, so draws alone would miss a pack that is in truth even.
    even = parts_pct(evened(soc, 2 * sigma), evened(size, 2 * size * swing.sigma))
    shares = np.array([best, np.min([least, even, best], axis=0), np.maximum(most, best)]).T
    first = int((held := soc * size).argmin())
    sure = np.mean((socs * sizes).argmin(axis=1) == first) > SURE
    limits = sure and np.median(held) - held[first] > LIMITING
    total, by_resistors, by_active = (Share(*share) for share in shares.tolist())
    usable = float(size.mean()) * (1 - total.pct / 100)
    cell = int(np.flatnonzero(trusted)[first]) + 1
    pack = np.full((2, len(trusted)), np.nan)
    pack[:, trusted] = soc.clip(0, 1), size
    return Stranded(usable, total, by_resistors, by_active, cell if limits else None, *pack)


def parts_pct(soc: Floats, size: Floats) -> Floats:
    """The whole, the resistors' part and the rest. Cells are along the last axis."""
    mean, least = size.mean(axis=-1), size.min(axis=-1)
    usable = np.minimum((soc * size).min(axis=-1) + ((1 - soc) * size).min(axis=-1), least)
    return np.asarray(100 * np.array([mean - usable, least - usable, mean - least]) / mean)
