"""A Gaussian-sum filter over the pack's level (Alspach & Sorenson, 1972).

On a flat OCV curve one Gaussian wide enough to hold the truth cannot be linearised. Many narrow
ones can. Each is a hypothesis: they are split when vague, weighed by voltage, and then thinned.
"""

from dataclasses import replace

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import everywhere, largest
from service.core import tuning
from service.core.estimation.belief import Belief, Innovation, compacted
from service.core.estimation.states import State


def _level(belief: Belief) -> Floats:
    """Each hypothesis's mean SOC."""
    level: Floats = belief.mean[:, State.SOC].mean(axis=1)
    return level


def _loading(belief: Belief) -> Floats:
    """How that depends on its factors."""
    loading: Floats = np.add.reduce(belief.shared[:, :, State.SOC], 2) / belief.shared.shape[3]
    return loading


def _coarseness(belief: Belief) -> float:
    return max(float(belief.mean.shape[2]) / tuning.FINEST_CELLS, 1.0)


def split(belief: Belief) -> Belief:
    """Replace each hypothesis that has grown too wide by a row of narrow ones."""
    loading = _loading(belief)
    sigma = np.sqrt(np.vecdot(loading, loading))
    width = _coarseness(belief) * tuning.HYPOTHESIS_SOC
    spacing = _coarseness(belief) * tuning.SPACING_SOC
    if largest(sigma) <= 2 * width:
        return belief
    level = _level(belief)
    parts, wides = [belief.select(sigma <= 2 * width)], np.flatnonzero(sigma > 2 * width)
    spread = np.sqrt(sigma[wides, None] ** 2 - width**2)
    row = np.arange(0, 1 + spacing / 2, spacing) - np.clip(level[wides, None], 0, 1)
    claim = np.where(np.abs(row) < tuning.GATE_SIGMAS * spread, -0.5 * (row / spread) ** 2, -np.inf)
    claim += (belief.log_weight[wides] - np.logaddexp.reduce(claim, axis=1))[:, None]
    # Each place goes to the likeliest, or there would soon be hundreds.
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


def weighed(belief: Belief, innovation: Innovation, first: bool, temper: float = 1.0) -> Belief:
    """A `temper` under 1 discounts all but gross misfits."""
    if len(belief.log_weight) == 1:
        return belief
    # The common part would hide one cell that a hypothesis cannot explain.
    usual, gross = (
        np.maximum(innovation.sigmas**2 - allowed, 0).sum(axis=1)
        for allowed in (2, tuning.GROSS_MISFIT)
    )
    if first:
        misfit = innovation.common**2 / innovation.variance + np.log(innovation.variance) + usual
    else:
        # One yardstick for all, or whichever expects the least noise would win by waiting. It is
        # doubled, as successive windows are not independent evidence.
        misfit = innovation.common**2 / (2 * belief.weight @ innovation.variance)
        misfit = temper * (misfit + usual) + (1 - temper) * gross
    log_weight = belief.log_weight - misfit / 2
    return replace(belief, log_weight=log_weight - largest(log_weight))


def thinned(belief: Belief) -> Belief:
    """Drop the hopeless, and merge those that have come to agree."""
    if len(belief.log_weight) == 1:
        return belief
    hopeful = belief.log_weight > largest(belief.log_weight) - tuning.PROOF_SIGMAS**2
    if not everywhere(hopeful):
        belief = belief.select(hopeful)
    while len(belief.log_weight) > 1:
        level, loading = _level(belief), _loading(belief)
        order = np.argsort(level)
        sigma = np.linalg.norm(loading, axis=1)[order] + 1e-4
        apart = np.diff(level[order]) / np.minimum(sigma[1:], sigma[:-1])
        closest = int(apart.argmin())
        few = len(level) * _coarseness(belief) <= tuning.HYPOTHESES
        if few and apart[closest] > tuning.MERGE_SIGMAS:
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
