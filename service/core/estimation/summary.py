"""A belief boiled down to a mean and two sigmas per state, to be published, stored or resumed."""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere
from service.core.estimation.belief import Belief
from service.core.estimation.states import OWN_STATES, State, factors


class Summary(NamedTuple):
    mean: Floats  # state, cell
    own: Floats  # state, cell: sigma of the cell's distance from the pack's mean
    shared: Floats  # state: sigma of the pack's mean

    @classmethod
    def of(cls, belief: Belief, known: Bools) -> "Summary":
        spread = Spread(belief, list(State), known)
        return cls(belief.average.copy(), spread.own, spread.shared)

    def belief(self) -> Belief:
        own = np.eye(OWN_STATES)[:, :, None] * self.own[:OWN_STATES] ** 2
        states = [state for state in State if self.shared[state] > 0]
        shared = factors(np.broadcast_to(self.shared[:, None], self.mean.shape), states)
        # These are most of the memory: at 192 cells, 0.3 MB a hypothesis in single precision.
        shared = shared.astype(np.float32)
        return Belief(self.mean[None].copy(), own[None], shared[None], np.zeros(1))


class Spread:
    """The sigmas over all hypotheses, for some states. Rows are in the order of `states`."""

    def __init__(self, belief: Belief, states: list[State], known: Bools) -> None:
        cells = known if anywhere(known) else ~known
        self._belief, self._states = belief, states
        self._weight, self._share = weight, share = belief.weight, cells / cells.sum()
        mean = belief.mean[:, states]
        # The spread between hypotheses acts like one more factor.
        between = mean - np.einsum("h,hsc->sc", weight, mean)
        hypotheses, count, _, columns = belief.shared.shape
        factors = np.empty((hypotheses, count + 1, len(states), columns), belief.shared.dtype)
        for of_one, shared in zip(factors, belief.shared, strict=True):  # to need no second copy
            of_one[:-1] = shared[:, states]
        factors[:, -1] = between
        common = factors @ share.astype(factors.dtype)
        factors -= common[..., None]
        self._factors = factors
        own = np.zeros(mean.shape[1:])
        leading = [state for state in states if state < OWN_STATES]  # these must come first
        own[: len(leading)] = np.einsum("h,hsc->sc", weight, belief.own[:, leading, leading])
        own_of_mean = own @ share**2
        apart = np.einsum("h,hsc->sc", weight, np.einsum("hfsc,hfsc->hsc", factors, factors))
        apart += own * (1 - 2 * share) + own_of_mean[:, None]
        self.own: Floats = np.sqrt(np.maximum(apart, 0))  # of a cell's distance from the mean
        self.shared: Floats = np.sqrt(weight @ (common**2).sum(axis=1) + own_of_mean)

    def covariance(self, first: State, second: State) -> Floats:
        """Of two leading states' distances from the pack's mean."""
        one, other = (self._factors[:, :, self._states.index(s)] for s in (first, second))
        own, share = self._weight @ self._belief.own[:, first, second], self._share
        by_factors = self._weight @ np.einsum("hfc,hfc->hc", one, other)
        covariance: Floats = by_factors + own * (1 - 2 * share) + own @ share**2
        return covariance
