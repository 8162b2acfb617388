"""The structured filter against a textbook Kalman filter with a dense covariance."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from service.core.estimation.belief import (
    Belief,
    Observation,
    Transition,
    compacted,
    predicted,
    updated,
)

STATES, LEADING, CELLS = 4, 3, 5


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def random_belief(rng, factors=3, cells=CELLS):
    root = rng.normal(size=(1, LEADING, LEADING, cells))
    return Belief(
        mean=rng.normal(size=(1, STATES, cells)),
        own=np.einsum("hskc,htkc->hstc", root, root),
        shared=rng.normal(size=(1, factors, STATES, cells)),
        log_weight=np.zeros(1),
    )


def dense(belief):
    """Mean and covariance, ordered by cell and then state."""
    blocks = [np.pad(own, (0, STATES - LEADING)) for own in np.moveaxis(belief.own[0], -1, 0)]
    loadings = belief.shared[0].mT.reshape(belief.shared.shape[1], -1)
    return belief.mean[0].T.ravel(), block_diag(*blocks) + loadings.T @ loadings


def test_a_correction_is_exact_and_skips_cells_without_a_reading(rng):
    belief = random_belief(rng)
    residual, gradient = rng.normal(size=CELLS), rng.normal(size=(STATES, CELLS))
    variance = np.array([0.5, 1.0, 2.0, 0.1, np.inf])

    after, _ = updated(belief, Observation(residual[None], gradient[None], variance[None]))

    x, p = dense(belief)
    h = block_diag(*gradient.T)[:-1]
    gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + np.diag(variance[:-1]))
    assert dense(after)[0] == pytest.approx(x + gain @ residual[:-1])
    assert dense(after)[1] == pytest.approx(p - gain @ h @ p)


def test_a_step_in_time_is_exact(rng):
    belief = random_belief(rng)
    coupling, decay = rng.normal(size=(STATES, CELLS)), rng.uniform(size=(STATES, CELLS))
    coupling[0], decay[0] = 0.0, 1.0
    own, shared = rng.uniform(size=(LEADING, CELLS)), rng.normal(size=(1, STATES, CELLS))

    after = predicted(belief, Transition(coupling, decay, own, shared))

    x, p = dense(belief)
    first = np.eye(STATES)[0]
    f = block_diag(
        *(np.diag(d) + np.outer(first, c) for d, c in zip(decay.T, coupling.T, strict=True))
    )
    q = np.diag(np.pad(own, ((0, 1), (0, 0))).T.ravel()) + np.outer(shared[0].T, shared[0].T)
    assert dense(after)[0] == pytest.approx(f @ x)
    assert dense(after)[1] == pytest.approx(f @ p @ f.T + q)


def test_compacting_loses_nothing_while_the_factors_are_redundant(rng):
    belief = random_belief(rng, factors=40, cells=3)
    after = compacted(belief)
    assert after.shared.shape[1] < 20
    assert dense(after)[1] == pytest.approx(dense(belief)[1])
