"""A belief boiled down to a mean and two sigmas per state, to be published, stored or resumed."""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats
from service.estimation.belief import Belief
from service.estimation.states import OWN_STATES, State, factors


class Summary(NamedTuple):
    mean: Floats  # state, cell
    own: Floats  # state, cell: sigma of the cell's distance from the pack's mean
    shared: Floats  # state: sigma of the pack's mean

    @classmethod
    def of(cls, belief: Belief, known: Bools) -> "Summary":
        own, shared = zip(*(sigmas(belief, state, known) for state in State), strict=True)
        return cls(belief.average, np.array(own), np.array(shared))

    def belief(self) -> Belief:
        own = np.eye(OWN_STATES)[:, :, None] * self.own[:OWN_STATES] ** 2
        states = [state for state in State if self.shared[state] > 0]
        shared = factors(np.broadcast_to(self.shared[:, None], self.mean.shape), states)
        # These are most of the memory: at 192 cells, 0.3 MB a hypothesis in single precision.
        shared = shared.astype(np.float32)
        return Belief(self.mean[None].copy(), own[None], shared[None], np.zeros(1))


def sigmas(belief: Belief, state: State, known: Bools) -> tuple[Floats, float]:
    """Over all hypotheses: sigma of each cell's distance from the pack's mean, and of that."""
    cells = known if known.any() else ~known
    weight, share = belief.weight, cells / cells.sum()
    mean = belief.mean[:, state]
    # The rivalry between hypotheses acts like one more factor.
    shared = np.concatenate([belief.shared[:, :, state], (mean - weight @ mean)[:, None]], axis=1)
    common = shared @ share
    shared -= common[..., None]
    own = weight @ belief.own[:, state, state] if state < OWN_STATES else np.zeros_like(share)
    own_of_mean = own @ share**2
    apart = weight @ np.einsum("hfc,hfc->hc", shared, shared) + own * (1 - 2 * share) + own_of_mean
    return np.sqrt(np.maximum(apart, 0)), float(
        np.sqrt(weight @ (common**2).sum(axis=1) + own_of_mean)
    )
