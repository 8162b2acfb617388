"""Each cell against the middle of the pack: who is proven to stand out, and what would show."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from drivers.arrays import Bools, Floats
from service.core import tuning
from service.core.diagnosis.outliers import least_outlier
from service.lab.survey.fit import DIFFERENCE
from service.lab.survey.pack import LEAK, SWING
from service.lab.survey.track import Moment

CAUTION = 1.5  # a fit leaves less error in its residuals than it has in its results
CLEARING_SIGMAS, LEAK_SIGMAS = 2.0, 4.0
LIMIT_SIGMAS = 3.0  # a fault would itself widen its cell's sigma
APART_SOC = 0.02
BRANCH_SOC = 0.025  # by which a real cell may seem to lose in one cycle, through its hysteresis
MISMATCH = 0.03  # by which the capacities of sound cells differ
LONG_STRING = 3 * tuning.FEW_CELLS
MOVED_ERROR = 0.15  # of the charge that the BMS seems to have moved
MEASURED = 0.6  # a sigma over this share of its prior's is the prior's, and no measurement


class Apart(NamedTuple):
    """From the middle cell. NaN for a cell whose reading is false."""

    value: Floats
    sigma: Floats


@dataclass(frozen=True)
class Verdict:
    """One question, for every cell. Values grow toward the fault."""

    value: Floats
    sigma: Floats
    least: Floats  # that counts as a fault
    limit: Floats  # a fault over this would be named; infinite where none would
    named: Bools

    @property
    def cleared(self) -> Bools:
        return self.value + CLEARING_SIGMAS * self.sigma < self.least


def apart(moment: Moment, trusted: Bools, weights: tuple[float, float, float]) -> Apart:
    """A weighted sum of the traits. Of two middle cells, the higher is the reference."""
    values = moment.cells @ weights
    value = values - np.sort(values[trusted])[trusted.sum() // 2]
    middle = np.abs(value) <= np.sort(np.abs(value[trusted]))[(trusted.sum() - 1) // 2]
    share = (middle & trusted) / (middle & trusted).sum()
    covariance = moment.covariance @ weights @ weights
    variance = np.diag(covariance) - 2 * covariance @ share + share @ covariance @ share
    # Even the reference is known only as well as its peers.
    sigma = CAUTION * np.sqrt(np.maximum(variance, np.median(variance) / 4).clip(1e-16))
    return Apart(*np.where(trusted, [value, sigma], np.nan))


def soc_apart(moment: Moment, trusted: Bools, level: float) -> Apart:
    return apart(moment, trusted, (1.0, level - 0.5, 0.0))


def swing_apart(moment: Moment, trusted: Bools) -> Apart:
    """Each cell's swing of SOC over the middle cell's, less 1."""
    value, sigma = apart(moment, trusted, (0.0, 1.0, 0.0))
    return Apart(value - np.nanmedian(value), sigma)


def behind(moment: Moment, last: Moment, trusted: Bools, plateau: bool, side: int = 1) -> Verdict:
    """Low cells, or high ones if `side` is -1.

    A cell must be so at every SOC that the log shows. A small one that is level when the pack is
    full is not low when it is empty.
    """
    levels = np.array([moment.level, last.seen[0], 1.0])
    shown = [soc_apart(moment, trusted, level) for level in (moment.level, *moment.seen)]
    sigmas = np.array([of.sigma for of in shown])
    best, each = np.nan_to_num(sigmas).argmin(axis=0), np.arange(len(trusted))
    best_soc = np.array([of.value for of in shown])[best, each]
    best_level = np.array([moment.level, *moment.seen])[best]
    under = -side * (best_soc + swing_apart(last, trusted).value * (levels[:, None] - best_level))
    under = under.min(axis=0)
    unseen = np.minimum(swing_apart(last, trusted).sigma, MISMATCH) * (1 - best_level).clip(0)
    sigma = sigmas[best, each]
    # On a plateau, a small distance may be the curve's error and nothing more.
    telling = (under > 2 * APART_SOC) | (not plateau)
    sigma = np.where(telling, _beside_slope(under, sigma, tuning.PROOF_SIGMAS), sigma)
    return _verdict(under, sigma, _bar(under, APART_SOC) + unseen, tuning.PROOF_SIGMAS)


def small(moment: Moment, trusted: Bools) -> Verdict:
    """The share of the middle cell's capacity that each lacks."""
    swing, sigma = swing_apart(moment, trusted)
    lacks, sigma = swing / (1 + swing), sigma / (1 + swing).clip(1) ** 2
    return _verdict(
        lacks, sigma, _bar(lacks, tuning.WEAK_SHARE), tuning.PROOF_SIGMAS, DIFFERENCE[SWING]
    )


def resistive(moment: Moment, trusted: Bools) -> Verdict:
    """Each cell's resistance over the middle cell's, less 1."""
    times, sigma = np.where(trusted, moment.shares, np.nan)
    least = _bar(times - 1, tuning.RESISTIVE_SHARE, tuning.RESISTANCE_SIGMA)
    verdict = _verdict(times - 1, sigma, least, tuning.PROOF_SIGMAS)
    # A large excess scatters in proportion, which says nothing against its being there.
    proven = times - 1 > tuning.PROOF_SIGMAS * np.maximum(np.median(sigma[trusted]), sigma / 2)
    return replace(verdict, named=(times - 1 > least) & proven)


def leaking(
    moment: Moment, trusted: Bools, plateau: bool = True, hidden: Floats | float = 0.0
) -> Verdict:
    """SOC an hour. `hidden` is a leak that could pass for the BMS's balancing."""
    leak, sigma = apart(moment, trusted, (0.0, 0.0, 1.0))
    if not plateau:
        sigma = _beside_slope(leak, sigma, LEAK_SIGMAS)
    # A leak is surest where the BMS has moved nothing, or has just made it up.
    moved = (moment.moved - np.median(moment.moved)) / max(moment.hours, 1e-9)
    doubt = np.maximum(np.abs(moved - leak), np.abs(moved) / 3) * (2 * np.abs(moved) > np.abs(leak))
    sigma = np.hypot(sigma, MOVED_ERROR * doubt)
    lost = tuning.PROVEN_SOC + BRANCH_SOC * min(2 * (moment.seen[1] - moment.seen[0]), 1)
    least = max(tuning.SLOW_LEAK, lost / max(moment.time_s / 3600, moment.hours, 1e-9))
    return _verdict(leak, sigma, _bar(leak, least, 0.0) + hidden, LEAK_SIGMAS, DIFFERENCE[LEAK])


def since_s(moments: list[Moment], judge: Callable[[Moment], Verdict], now: Verdict) -> Floats:
    """The last moment at which each cell was clearly better than now; NaN if there is none."""
    since = np.full(len(now.value), np.nan)
    better = np.minimum(np.maximum(now.least, now.value / 2), 0.75 * now.value)
    for moment in moments if now.named.any() else ():
        then = judge(moment)
        most = then.value + CLEARING_SIGMAS * then.sigma
        since[most < better] = moment.time_s
    return since


def _beside_slope(value: Floats, sigma: Floats, proof: float) -> Floats:
    """The error of the curve's slope scales a distance, but casts no doubt on its being there."""
    return np.minimum(sigma, np.hypot(np.nanmedian(sigma), value / (1.4 * proof)))


def _bar(value: Floats, least: float, usual_sigma: float | None = None) -> Floats:
    """The least that counts. With `usual_sigma`, the peers' own spread raises it in any string."""
    known, bar = np.isfinite(value), np.full(len(value), least)
    if known.sum() >= LONG_STRING:
        # Modules differ in heat, age and wiring, so a cell must also stand out in its own.
        beside = median_filter(value[known], tuning.FEW_CELLS + 1, mode="mirror")
        bar[known] = least_outlier(value[known] - beside, least, usual_sigma or 0) + beside.clip(0)
    elif usual_sigma is not None:
        bar[:] = least_outlier(value[known], least, usual_sigma)
    return bar


def _verdict(
    value: Floats, sigma: Floats, bar: Floats, proof: float, prior: float = np.inf
) -> Verdict:
    # A prior draws a weakly measured value toward 0.
    drawn = (np.minimum(sigma, 1e6) / CAUTION / prior) ** 2
    limit = (np.maximum(bar, proof * sigma) + LIMIT_SIGMAS * sigma) / (1 - drawn).clip(0.1)
    limit = np.where(drawn > MEASURED**2, np.inf, limit)
    return Verdict(value, sigma, bar, limit, (value > bar) & (value > proof * sigma))
