"""Where the fit of a stretch starts from, and what it takes as known."""

import numpy as np
from scipy.linalg import block_diag

from drivers.arrays import Floats
from service.lab.survey.fit import CHANGE, DIFFERENCE, Fit, Start
from service.lab.survey.make import (
    BRANCH,
    CURVE,
    GAIN,
    OHMIC_TABLE,
    SIZE,
    TABLE,
    TABLE_SOC,
    Gaussian,
    Make,
)
from service.lab.survey.pack import LEAK, TRAITS
from service.lab.survey.scale import Scale

PINNED_GAIN, PINNED_SOC, UNKNOWN_BRANCH = 0.003, 0.001, 0.7


def afresh(make: Gaussian, cells: int) -> Start:
    unknown = np.zeros((cells * len(TRAITS),) * 2)
    prior = Gaussian(np.r_[make.mean, unknown[0]], block_diag(make.covariance, unknown))
    return Start(prior, DIFFERENCE, prior.mean, 0.5, 1.0)


def rescaled(found: Fit, old: Make, new: Make, scale: Scale) -> Start:
    """For the same stretch again, with SOC counted as `scale` says and the capacity held there."""
    values, cells = found.first.mean[:SIZE].copy(), found.first.mean[SIZE:].reshape(-1, len(TRAITS))
    seen = np.clip((new.soc - scale.zero) / scale.span, found.soc.min(), found.soc.max())
    beyond_v = new.first.mean[CURVE] - new.ocv_v(new.first.mean, scale.zero + scale.span * seen)
    values[CURVE] = old.ocv_v(values, seen) + beyond_v
    tables = old.tables(values, (TABLE_SOC - scale.zero) / scale.span)
    tables[OHMIC_TABLE:] *= new.model.capacity_ah / old.model.capacity_ah
    values[TABLE], values[GAIN] = tables.ravel(), 1.0
    cells = np.hstack([cells[:, : LEAK + 1] @ scale.of_traits.T, cells[:, LEAK + 1 :]])
    known = _pinned(new.first, np.eye(SIZE)[GAIN] / PINNED_GAIN)
    return afresh(known, len(cells))._replace(guess=np.r_[values, cells.ravel()])


def with_make(found: Fit, make: Make) -> Start:
    """For the log's first stretch, which may show too little to learn the make from."""
    values, cells = found.first.mean[:SIZE], found.first.mean[SIZE:].reshape(-1, len(TRAITS))
    known = Gaussian(values, 2 * found.first.covariance[:SIZE, :SIZE] + make.change)
    # Nothing in a log stops the curve from sliding along the SOC, so it is held.
    slide = np.zeros(SIZE)
    slide[CURVE] = np.gradient(values[CURVE], make.soc)
    by_slide = np.linalg.solve(known.covariance, slide)
    known = _pinned(known, by_slide / (by_slide @ slide) / PINNED_SOC)
    start = afresh(_with_branch(known, UNKNOWN_BRANCH), len(cells))
    return start._replace(guess=np.r_[values, (cells * (np.array(TRAITS) != LEAK)).ravel()])


def following(found: Fit, make: Make) -> Start:
    prior = _with_branch(found.last, 0.0)
    prior.covariance[:SIZE, :SIZE] += make.change
    return Start(
        prior,
        CHANGE,
        prior.mean,
        found.level[-1],
        found.level_sigma,
        found.drives[-1, :OHMIC_TABLE],
    )


def _pinned(known: Gaussian, by: Floats) -> Gaussian:
    """As if `by` times the unknowns had been measured at its mean, with a sigma of 1."""
    along = known.covariance @ by
    return Gaussian(known.mean, known.covariance - np.outer(along, along) / (by @ along + 1))


def _with_branch(known: Gaussian, sigma: float) -> Gaussian:
    """The hysteresis state belongs to one stretch alone."""
    mean, covariance = known.mean.copy(), known.covariance.copy()
    mean[BRANCH], covariance[BRANCH], covariance[:, BRANCH] = 0, 0, 0
    covariance[BRANCH, BRANCH] = sigma**2
    return Gaussian(mean, covariance)
