"""The filter's belief on a model that has just been learnt.

The filter and the learner have read the same voltages, so their answers are not added up. Each cell
takes the sharper of the two, and the learner's where they disagree.
"""

import numpy as np

from drivers.arrays import Floats
from service.core import tuning
from service.core.estimation.belief import Belief
from service.core.estimation.memory import FilterMemory
from service.core.estimation.states import State
from service.core.estimation.summary import Summary
from service.core.learning.lesson import Change
from service.core.learning.places import GAIN, OFFSET, OHMIC, PLACE, POLARISATION


def belief_after(
    before: FilterMemory, change: Change, charge: Floats | float, counted: Floats, blank: Summary
) -> Belief:
    """`charge` is the learner's count by now, and `counted` the SOC gained since `before`."""
    values, moved = change.cells.values, charge - change.charge
    soc, gain = values[PLACE] + values[GAIN] * moved, values[GAIN]
    carry = np.array([[np.ones_like(moved), moved], [np.zeros_like(moved), np.ones_like(moved)]])
    pair = change.cells.covariance[:, :2, :2]
    covariance = np.einsum("pqc,cqr,src->psc", carry, pair, carry)
    level, pack_gain = float(np.median(soc)), float(np.median(gain))
    apart = np.array([soc - level, gain - pack_gain])
    if not change.refuted:
        apart, covariance = _sharper(apart, covariance, *_believed(before, counted))

    mean, own, shared = blank
    for state in State.OFFSET, State.BALANCE_GAIN:
        mean[state] = before.belief.average[state]
    mean[State.SOC], shared[State.SOC] = level + apart[0], change.level_sigma
    mean[State.CELL_GAIN], mean[State.PACK_GAIN] = apart[1], pack_gain - 1
    shared[State.PACK_GAIN] = min(shared[State.PACK_GAIN], change.size_sigma)
    sigma = np.sqrt(np.einsum("cpp->pc", change.cells.covariance))
    for state, fitted in (State.OHMIC, OHMIC), (State.POLARISATION, POLARISATION):
        mean[state] = values[fitted] - 1
        own[state] = np.maximum(sigma[fitted], tuning.FITTED_SHARE * own[state])
    mean[State.CHANNEL], own[State.CHANNEL] = values[OFFSET], sigma[OFFSET]
    if change.model.learnt:
        shared[[State.OHMIC, State.POLARISATION, State.LOOP, State.HISTORY]] *= tuning.FITTED_SHARE
    belief = blank.belief()
    belief.own[:, : State.CELL_GAIN + 1, : State.CELL_GAIN + 1] = covariance
    return belief


def _believed(before: FilterMemory, counted: Floats) -> tuple[Floats, Floats]:
    """Each cell's SOC and gain against the median cell's, and their covariance."""
    estimate, gain = before.published.estimate, before.published.gain
    health = estimate.health
    both = health.covariance * gain
    covariance = [[estimate.relative_sigma**2, both], [both, (health.capacity_sigma * gain) ** 2]]
    apart = np.array([estimate.soc + counted, gain])
    return apart - np.median(apart, axis=1, keepdims=True), np.array(covariance)


def _sharper(
    fitted: Floats, fitted_covariance: Floats, believed: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    variance = np.einsum("ppc->pc", fitted_covariance)
    agreed = ((fitted - believed) ** 2 < tuning.PROOF_SIGMAS**2 * variance).all(axis=0)
    kept = agreed & (np.linalg.det(covariance.T) < np.linalg.det(fitted_covariance.T))
    return np.where(kept, believed, fitted), np.where(kept, covariance, fitted_covariance)
