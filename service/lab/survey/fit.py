"""The least-squares fit of one stretch, by Gauss-Newton.

Beside the voltages, the counted charge ties each point's SOC to the last. What earlier stretches
showed is the prior, as in an iterated Kalman filter (Bell and Cathey, 1993). A cell's change since
then has Student's heavy tails: most cells stay as they were, and a few change much.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from drivers.arrays import Floats
from service.lab.survey.make import BALANCER, BRANCH_RATES, GAIN, OFFSET, SIZE, Gaussian, Make
from service.lab.survey.noise import Noise
from service.lab.survey.pack import LEAK, OHMIC, PLACE, SWING, TILT, TRAITS, Linearised, Pack
from service.lab.survey.stretches import Stretch

# By trait, in SOC, SOC an hour, volts or shares: how cells differ, and change in one stretch.
DIFFERENCE = np.array([0.05, 0.06, 0.01 / 24, 0.0, 0.0, 0.12, 0.002])
CHANGE = np.array([0.0003, 0.001, 0.0002 / 24, 0.0, 0.0, 0.03, 0.0001])
HEAVY = np.array([1, 1, 1, 1, 0, 1, 0]) / 4  # one over Student's degrees of freedom
OHMIC_ERRORS = 0.02, 0.3  # the steps measure that trait, and the fit only what they left
SUDDEN_SOC = 0.02
MIDDLE, PINNED = 0.2, 0.03  # of `DIFFERENCE`
BALANCER_C_RATE, IDLE_C_RATE = 0.002, 0.00005
MOST_STEP_SOC, SETTLED = 0.04, 0.3  # the second is the fall in cost, for each cell
# Each iteration's blur.
COLD_BLURS = (0.02,) * 3 + (0.01,) * 3 + (0.005,) * 3 + (0.002,) * 4 + (0.0,) * 12
WARM_BLURS = (0.004, 0.002) + (0.0,) * 8


class Start(NamedTuple):
    """What is known as a stretch begins. The unknowns are the make's, then each cell's traits."""

    prior: Gaussian
    change: Floats  # the sigma of each trait's change since
    guess: Floats
    soc: float
    soc_sigma: float
    branch: Floats = np.zeros(len(BRANCH_RATES))


@dataclass(frozen=True)
class Fit:
    first: Gaussian  # with the cells' places at the start of the stretch
    last: Gaussian  # and at its end
    level: Floats  # the pack's SOC at each point
    level_sigma: float  # at the end
    soc: Floats  # [point, cell]
    drives: Floats  # [point, table]
    own_v: Floats  # [point, cell]: the residual, less the middle cell's
    moved: Floats  # the SOC that the BMS gave each cell


def fit(make: Make, stretch: Stretch, start: Start, level: Floats, blurs: tuple[float, ...]) -> Fit:
    pack, noise = Pack(make, stretch, level, start.guess, start.branch), Noise(stretch)
    changed = np.zeros((len(pack.cells), len(TRAITS)))
    changed[:, LEAK] = SUDDEN_SOC / max(stretch.hours[-1], 1)  # it shrinks if it is not needed
    usual = np.tile(start.change, (len(changed), 1))
    usual[:, OHMIC] = np.hypot(stretch.shares.sigma, stretch.shares.excess / 2).clip(*OHMIC_ERRORS)
    usual[:, TILT] = usual[:, OHMIC]
    for done, blur in enumerate(blurs):
        if blur and done % 3 == 2:
            pack.follow_branch()
        at = pack.linearised(blur)
        normal, pull = _voltages(pack, at, *noise.weights(at, blur, learn=done > 0))
        _add_counting(normal, pull, pack, start)
        # While blurred, the priors are loose too, or a large change could never begin.
        change = usual**2 + HEAVY * (4 if blur else 1) * changed**2
        precision = _add_earlier(normal, pull, pack, start.prior, change)
        _add_middle(normal, pull, pack)
        _add_balancer(normal, pull, pack, loose=blur > 0)
        root = _root(normal)
        step = cho_solve((root, True), pull, check_finite=False)
        pack.unknowns += step
        far = np.abs(pack.soc() - at.soc).max()
        pack.unknowns -= step * (1 - MOST_STEP_SOC / max(far, MOST_STEP_SOC))
        pack.values[:] = make.rising(pack.values)
        innovation = precision @ (pack.unknowns[pack.lasting] - start.prior.mean)
        changed = change * innovation[SIZE:].reshape(changed.shape)
        if not blur and far < MOST_STEP_SOC and step @ pull < SETTLED * len(changed):
            break
    return _result(pack, root, at.off_v)


def _root(matrix: Floats) -> Floats:
    """Cholesky's lower factor. Rounding must not make it fail where the log says nothing."""
    matrix[np.diag_indices_from(matrix)] *= 1 + 1e-10
    return np.asarray(cholesky(matrix, lower=True, overwrite_a=True, check_finite=False))


def _voltages(pack: Pack, at: Linearised, weight: Floats, common: Floats) -> tuple[Floats, Floats]:
    """The normal equations, with the common errors eliminated."""
    points, size = len(pack.level), len(pack.unknowns)
    level, make, cells = np.arange(points), slice(points, points + SIZE), pack.of_cells
    weighted_cell, weighted_level = at.by_cell * weight[..., None], at.by_level * weight
    by_own = weighted_cell.transpose(1, 2, 0)
    rooted = (at.by_make * np.sqrt(weight)[..., None]).reshape(-1, SIZE)

    # Only the lower triangle is read.
    normal = np.zeros((size, size))
    normal[level, level] = (weighted_level * at.by_level).sum(axis=1)
    normal[make, :points] = (weighted_level[:, None] @ at.by_make)[:, 0].T
    normal[make, make] = rooted.T @ rooted
    normal[make.stop :, :points] = (weighted_cell * at.by_level[..., None]).reshape(points, -1).T
    normal[make.stop :, make] = (by_own @ at.by_make.transpose(1, 0, 2)).reshape(-1, SIZE)
    normal[cells[:, :, None], cells[:, None]] = by_own @ at.by_cell.transpose(1, 0, 2)

    total = weight.sum(axis=1) + common
    sums = np.diag(weighted_level.sum(axis=1)), (weight[:, None] @ at.by_make)[:, 0]
    shared = np.hstack([*sums, weighted_cell.reshape(points, -1)]) / np.sqrt(total)[:, None]
    normal -= shared.T @ shared
    left_v = at.off_v - ((weight * at.off_v).sum(axis=1) / total)[:, None]
    return normal, np.r_[
        (weighted_level * left_v).sum(axis=1),
        (weight * left_v).ravel() @ at.by_make.reshape(-1, SIZE),
        np.einsum("kcj,kc->cj", weighted_cell, left_v).ravel(),
    ]


def _add_counting(normal: Floats, pull: Floats, pack: Pack, start: Start) -> None:
    stretch, points, (gain, offset) = pack.stretch, len(pack.level), pack.values[[GAIN, OFFSET]]
    hours = np.diff(stretch.hours, prepend=0) * (1 - stretch.at_zero)
    variance = gain**2 * stretch.charge_variance + stretch.unlogged_variance + 1e-9
    variance[0] += start.soc_sigma**2
    off = gain * stretch.charge - offset * hours - np.diff(pack.level, prepend=start.soc)
    at = np.r_[:points, points + GAIN, points + OFFSET]
    rise = np.eye(points) - np.eye(points, k=-1)
    by = np.column_stack([rise, -stretch.charge, hours]) / np.sqrt(variance)[:, None]
    normal[np.ix_(at, at)] += by.T @ by
    pull[at] += by.T @ (off / np.sqrt(variance))


def _add_earlier(
    normal: Floats, pull: Floats, pack: Pack, prior: Gaussian, change: Floats
) -> Floats:
    root = _root(prior.covariance + np.diag(np.r_[np.zeros(SIZE), change.ravel()]))
    precision = cho_solve((root, True), np.eye(len(root)), check_finite=False)
    normal[np.ix_(pack.lasting, pack.lasting)] += precision
    pull[pack.lasting] -= precision @ (pack.unknowns[pack.lasting] - prior.mean)
    return np.asarray(precision)


def _add_middle(normal: Floats, pull: Floats, pack: Pack) -> None:
    """The pack's SOC could as well be in every cell's traits, so the middle cells' stay at 0."""
    for trait in PLACE, SWING, LEAK:
        at, values = pack.of_cells[:, trait], pack.cells[:, trait]
        share = 1 / (1 + ((values - np.median(values)) / (MIDDLE * DIFFERENCE[trait])) ** 2)
        share /= share.sum() * PINNED * DIFFERENCE[trait]
        normal[np.ix_(at, at)] += np.outer(share, share)
        pull[at] -= share * (share @ values)


def _add_balancer(normal: Floats, pull: Floats, pack: Pack, loose: bool) -> None:
    """A balancer that is not logged is presumed idle, and never moves a cell away."""
    at = pack.of_cells[:, len(TRAITS) :].ravel()
    rates = pack.unknowns[at]
    variance = IDLE_C_RATE**2 + (BALANCER_C_RATE * loose * (rates >= 0)) ** 2
    variance += 4 * rates.clip(0, 2 * BALANCER_C_RATE) ** 2
    normal[at, at] += 1 / variance
    pull[at] -= rates / variance


def _result(pack: Pack, root: Floats, off_v: Floats) -> Fit:
    stretch, points, each = pack.stretch, len(pack.level), np.arange(len(pack.cells))
    # Rows that pick from the unknowns: the lasting ones, the last z, and the places at the end.
    first, places = np.arange(len(pack.lasting)), SIZE + len(TRAITS) * each + PLACE
    picks = np.eye(len(pack.unknowns))[np.r_[pack.lasting, points - 1, pack.lasting[places]]]
    last = first.copy()
    last[places] = ends = len(first) + 1 + each
    picks[ends, pack.of_cells[:, LEAK]] = -stretch.hours[-1]
    picks[ends[:, None], pack.of_cells[:, len(TRAITS) :]] = pack.spells_h[-1]
    picks[ends, points + BALANCER] = stretch.logged_charge[-1]
    half = solve_triangular(root, picks.T, lower=True, check_finite=False)
    mean, covariance = picks @ pack.unknowns, half.T @ half
    return Fit(
        first=Gaussian(mean[first], covariance[np.ix_(first, first)]),
        last=Gaussian(mean[last], covariance[np.ix_(last, last)]),
        level=pack.level,
        level_sigma=float(np.sqrt(covariance[len(first), len(first)])),
        soc=pack.soc(),
        drives=np.hstack([pack.branch(), stretch.drives * stretch.cold.mean(axis=1)[:, None]]),
        own_v=off_v - np.median(off_v, axis=1, keepdims=True),
        moved=pack.moved()[-1],
    )
