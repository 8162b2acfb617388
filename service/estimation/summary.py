"""A belief boiled down to a mean and two sigmas per state: what is published, stored and resumed."""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats
from service.estimation.belief import Belief
from service.estimation.states import OWN_STATES, State, factors


class Summary(NamedTuple):
    mean: Floats  # state, cell
    own: Floats  # state, cell: sigma of the cell's distance from the pack's mean
    shared: Floats  # state: sigma of the pack's mean

    def belief(self) -> Belief:
        own = np.eye(OWN_STATES)[:, :, None] * self.own[:OWN_STATES] ** 2
        shared = factors(np.broadcast_to(self.shared[:, None], self.mean.shape))
        return Belief(self.mean[None].copy(), own[None], shared[None], np.zeros(1))


def sigmas(belief: Belief, state: State, cells: Bools) -> tuple[Floats, float]:
    """Over all hypotheses: sigma of each cell's distance from the mean of `cells`, and of that."""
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
