"""Rival hypotheses about the pack's level: split when vague, weighed by voltage, then thinned.

On a flat OCV curve one Gaussian wide enough to hold the truth cannot be linearised. Many narrow
ones can, and the data decides among them.
"""

from dataclasses import replace

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import everywhere, largest
from service.core.estimation.belief import Belief, Surprise, compacted
from service.core.estimation.states import State

WIDTH = 0.025  # sigma of a new hypothesis
SPACING = 0.04
TOO_WIDE = 0.05
# Memory goes with cells times hypotheses, so a larger pack than this has fewer and wider ones.
FINEST_CELLS = 128
MOST, MOST_ROWS = 32, 2
HOPELESS = 9.0  # log-likelihood behind the leader
ALIKE = 0.7  # sigmas apart
TEMPER = 0.5  # successive windows are not independent evidence
USUAL_MISFIT, GROSS_MISFIT = 2.0, 6.0  # of one cell, in sigmas squared


def _level(belief: Belief) -> Floats:
    """Each hypothesis's mean SOC."""
    level: Floats = belief.mean[:, State.SOC].mean(axis=1)
    return level


def _loading(belief: Belief) -> Floats:
    """How that depends on its factors."""
    loading: Floats = np.add.reduce(belief.shared[:, :, State.SOC], 2) / belief.shared.shape[3]
    return loading


def _coarseness(belief: Belief) -> float:
    return max(float(belief.mean.shape[2]) / FINEST_CELLS, 1.0)


def split(belief: Belief) -> Belief:
    """Replace each hypothesis that has grown too wide by a row of narrow ones."""
    loading = _loading(belief)
    sigma = np.sqrt(np.vecdot(loading, loading))
    width, spacing, too_wide = (_coarseness(belief) * soc for soc in (WIDTH, SPACING, TOO_WIDE))
    if largest(sigma) <= too_wide:
        return belief
    level = _level(belief)
    parts, wides = [belief.select(sigma <= too_wide)], np.flatnonzero(sigma > too_wide)
    spread = np.sqrt(sigma[wides, None] ** 2 - width**2)
    row = np.arange(0, 1 + spacing / 2, spacing) - np.clip(level[wides, None], 0, 1)
    claim = np.where(np.abs(row) < 3.5 * spread, -0.5 * (row / spread) ** 2, -np.inf)
    claim += (belief.log_weight[wides] - np.logaddexp.reduce(claim, axis=1))[:, None]
    if len(wides) > MOST_ROWS:  # each place goes to the likeliest, or there would soon be hundreds
        claim = np.where(claim == claim.max(axis=0), np.logaddexp.reduce(claim, axis=0), -np.inf)
    for index, wide in enumerate(wides):
        won = np.isfinite(claim[index])
        shifts = row[index, won]
        direction = loading[wide] / sigma[wide]
        along = np.tensordot(direction, belief.shared[wide], axes=1)
        shrink = 1 - width / sigma[wide]
        narrow = belief.shared[wide] - shrink * np.multiply.outer(direction, along)
        parts.append(
            Belief(
                mean=belief.mean[wide] + np.multiply.outer(shifts / sigma[wide], along),
                own=np.broadcast_to(belief.own[wide], (len(shifts), *belief.own.shape[1:])),
                shared=np.broadcast_to(narrow, (len(shifts), *narrow.shape)),
                log_weight=claim[index, won],
            )
        )
    return joined(parts)


def joined(parts: list[Belief]) -> Belief:
    """They must have the same number of factors."""
    return Belief(
        np.concatenate([part.mean for part in parts]),
        np.concatenate([part.own for part in parts]),
        np.concatenate([part.shared for part in parts], dtype=parts[0].shared.dtype),
        np.concatenate([part.log_weight for part in parts]),
    )


def weighed(belief: Belief, surprise: Surprise, first: bool, temper: float = 1.0) -> Belief:
    if len(belief.log_weight) == 1:
        return belief
    if first:
        misfit = surprise.residual**2 / surprise.variance + np.log(surprise.variance)
    else:
        # One yardstick for all, or whichever expects the least noise would win by waiting.
        misfit = TEMPER * surprise.residual**2 / (belief.weight @ surprise.variance)
    # The mean would hide one cell that a hypothesis cannot explain.
    astray = surprise.own_residual**2 * surprise.own_precision
    misfit += np.maximum(astray - USUAL_MISFIT, 0).sum(axis=1)
    if not first:
        misfit = temper * misfit + (1 - temper) * np.maximum(astray - GROSS_MISFIT, 0).sum(axis=1)
    log_weight = belief.log_weight - misfit / 2
    return replace(belief, log_weight=log_weight - largest(log_weight))


def thinned(belief: Belief) -> Belief:
    """Drop the hopeless, and merge those that have come to agree."""
    if len(belief.log_weight) == 1:
        return belief
    hopeful = belief.log_weight > largest(belief.log_weight) - HOPELESS
    if not everywhere(hopeful):
        belief = belief.select(hopeful)
    while len(belief.log_weight) > 1:
        level, loading = _level(belief), _loading(belief)
        order = np.argsort(level)
        sigma = np.linalg.norm(loading, axis=1)[order] + 1e-4
        apart = np.diff(level[order]) / np.minimum(sigma[1:], sigma[:-1])
        closest = int(apart.argmin())
        if apart[closest] > ALIKE and len(level) <= MOST / _coarseness(belief):
            break
        belief = _merged(belief, *order[closest : closest + 2])
    return belief


def _merged(belief: Belief, first: int, second: int) -> Belief:
    """The likelier one moves to their joint mean, and a new factor covers their difference."""
    kept, lost = sorted((first, second), key=lambda index: -belief.log_weight[index])
    mean, log_weight = belief.mean.copy(), belief.log_weight.copy()
    log_weight[kept] = np.logaddexp(log_weight[kept], log_weight[lost])
    share = np.exp(log_weight[lost] - log_weight[kept])
    difference = mean[lost] - mean[kept]
    mean[kept] += share * difference
    factor = np.zeros_like(mean)
    factor[kept] = np.sqrt(share * (1 - share)) * difference
    others = np.arange(len(mean)) != lost
    merged = replace(belief, mean=mean, log_weight=log_weight).select(others)
    return compacted(merged.with_factor(factor[others]))
