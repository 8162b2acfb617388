"""Kalman arithmetic for a string of cells under several hypotheses at once.

A dense covariance would grow with the square of the cell count. Here each cell has a small
covariance of its own, and everything that ties cells together is carried by a few factors,
independent unit normals that all cells share:

    covariance = blockdiag(own) + shared.T @ shared

A voltage reading keeps this form exactly. Process noise adds factors, and `compacted` drops
the weakest. This is a low-rank plus block-diagonal covariance, updated by Woodbury's identity.
Einsum letters: h hypothesis, f and g factor, s and t state, c cell.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats, Ints
from drivers.reductions import largest
from service.core import tuning


@dataclass(frozen=True)
class Belief:
    """Its arrays are written to only while it is being made."""

    mean: Floats  # hypothesis, state, cell
    own: Floats  # hypothesis, state, state, cell; the leading states only, as the rest have none
    shared: Floats  # hypothesis, factor, state, cell; keeps whatever precision it is given
    log_weight: Floats  # hypothesis

    @property
    def nbytes(self) -> int:
        return self.mean.nbytes + self.own.nbytes + self.shared.nbytes

    @cached_property
    def weight(self) -> Floats:
        weight: Floats = np.exp(self.log_weight - largest(self.log_weight))
        return weight / float(weight.sum())

    @cached_property
    def average(self) -> Floats:
        """The mean over all hypotheses, by state and cell."""
        average: Floats = np.einsum("h,hsc->sc", self.weight, self.mean)
        return average

    def variance(self, state: int) -> Floats:
        """Of a leading state, by hypothesis and cell."""
        shared = self.shared[:, :, state]
        variance: Floats = self.own[:, state, state] + np.einsum("hfc,hfc->hc", shared, shared)
        return variance

    def with_factor(self, factor: Floats) -> "Belief":
        shared = np.concatenate([self.shared, factor[:, None]], axis=1, dtype=self.shared.dtype)
        return replace(self, shared=shared)

    def with_shared(self, state: int, sigma: Floats | float) -> "Belief":
        """With a new error of one state, which all cells share."""
        factor = np.zeros_like(self.mean)
        factor[:, state] = sigma
        return self.with_factor(factor)

    def with_own(self, *errors: Floats) -> "Belief":
        """Each is a new error of every cell's own: its sigma by leading state and cell."""
        return replace(self, own=self.own + sum(error[:, None] * error for error in errors))

    def select(self, hypotheses: Ints | Bools) -> "Belief":
        parts = (self.mean, self.own, self.shared, self.log_weight)
        return Belief(*(part[hypotheses] for part in parts))


class Transition(NamedTuple):
    """One step in time: state 0 gains `coupling` times the others, then each state decays."""

    coupling: Floats  # state, cell
    decay: Floats  # state, cell
    own_variance: Floats  # leading state, cell
    shared: Floats  # new factor, state, cell


class Observation(NamedTuple):
    """One reading per cell, linear in the states."""

    residual: Floats  # hypothesis, cell: the reading less what the mean predicts
    gradient: Floats  # hypothesis, state, cell
    variance: Floats  # hypothesis, cell; infinite where there is no reading


class Innovation(NamedTuple):
    """Split into what all cells share, and what is left for each once the factors are fitted."""

    common: Floats  # hypothesis
    variance: Floats  # hypothesis: what was expected of that
    own: Floats  # hypothesis, cell
    own_precision: Floats  # hypothesis, cell: one over the variance that was expected of that

    def averaged(self, weight: Floats) -> tuple[Floats, Floats]:
        """Each cell's own part over the hypotheses, and its sigma."""
        return weight @ self.own, (weight @ self.own_precision + 1e-9) ** -0.5

    @property
    def sigmas(self) -> Floats:
        return np.abs(self.own) * np.sqrt(self.own_precision)


def predicted(belief: Belief, step: Transition) -> Belief:
    leading = belief.own.shape[1]
    coupling, decay = step.coupling[:leading], step.decay[:leading]

    mean = belief.mean * step.decay
    mean[:, 0] += np.einsum("hsc,sc->hc", belief.mean, step.coupling)

    own = belief.own.copy()
    own[:, 0] += np.einsum("hstc,sc->htc", own, coupling)
    own[:, :, 0] += np.einsum("hstc,tc->hsc", own, coupling)
    own *= decay[:, None] * decay
    np.einsum("hssc->hsc", own)[...] += step.own_variance

    hypotheses, factors = belief.shared.shape[:2]
    shared = np.empty(
        (hypotheses, factors + len(step.shared), *step.decay.shape), belief.shared.dtype
    )
    np.multiply(belief.shared, step.decay, out=shared[:, :factors])
    shared[:, :factors, 0] += np.einsum("hfsc,sc->hfc", belief.shared, step.coupling)
    shared[:, factors:] = step.shared
    return Belief(mean, own, shared, belief.log_weight)


def updated(belief: Belief, seen: Observation) -> tuple[Belief, Innovation]:
    """Solve for the factors from all cells' readings, then for each cell given the factors."""
    leading = belief.own.shape[1]
    own_gradient = seen.gradient[:, :leading]
    cross = np.einsum("hstc,htc->hsc", belief.own, own_gradient)
    precision = 1 / (np.einsum("hsc,hsc->hc", cross, own_gradient) + seen.variance)
    gain = cross * precision[:, None]

    effect = np.einsum("hfsc,hsc->hfc", belief.shared, seen.gradient)
    weighted = effect * precision[:, None]
    information = np.eye(effect.shape[1]) + weighted @ effect.mT
    root = np.linalg.inv(np.linalg.cholesky(information))

    shared, mixed_effect = _mixed(root, belief.shared), root @ effect
    for one in range(len(shared)):  # a hypothesis at a time, to need no second array of this size
        shared[one, :, :leading] -= mixed_effect[one, :, None] * gain[one]
    evidence = (root @ (weighted @ seen.residual[..., None])).mT
    mean = belief.mean + _mixed(evidence, shared)[:, 0]
    mean[:, :leading] += gain * seen.residual[:, None]
    own = -gain[:, :, None] * cross[:, None]
    own += belief.own

    total = precision.sum(axis=1)
    innovation = Innovation(
        common=(precision * seen.residual).sum(axis=1) / total,
        variance=(weighted.sum(axis=2) ** 2).sum(axis=1) / total**2 + 1 / total,
        own=seen.residual - (evidence @ mixed_effect)[:, 0],
        own_precision=precision,
    )
    return Belief(mean, own, shared, belief.log_weight), innovation


def compacted(belief: Belief) -> Belief:
    """Keep the strongest combinations of factors, judging each state on its own scale."""
    if belief.shared.shape[1] <= tuning.MOST_FACTORS:
        return belief
    by_state = belief.shared.swapaxes(1, 2)
    products = (by_state @ by_state.mT).astype(float)
    scale = np.einsum("hsff->hs", products) + 1e-30
    overlap = np.einsum("hsfg,hs->hfg", products, 1 / scale)
    overlap += np.eye(overlap.shape[-1])  # same vectors; LAPACK can stall on eigenvalues near 0
    strongest = np.linalg.eigh(overlap).eigenvectors[:, :, -tuning.KEPT_FACTORS :]
    return replace(belief, shared=_mixed(strongest.mT, belief.shared))


def _mixed(mixing: Floats, shared: Floats) -> Floats:
    flat = shared.reshape(*shared.shape[:2], -1)
    return (mixing.astype(flat.dtype) @ flat).reshape(*mixing.shape[:2], *shared.shape[2:])
