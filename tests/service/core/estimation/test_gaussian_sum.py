import numpy as np
import pytest

from service.core.estimation import gaussian_sum
from service.core.estimation.belief import Innovation
from service.core.estimation.states import State
from service.core.estimation.summary import Spread, Summary

CELLS = np.ones(2, dtype=bool)


def belief_of(soc, sigma):
    mean, shared = np.zeros((len(State), 2)), np.zeros(len(State))
    mean[State.SOC], shared[State.SOC] = soc, sigma
    return Summary(mean, np.zeros_like(mean), shared).belief()


def test_splitting_keeps_the_mean_the_sigma_and_the_differences():
    belief = gaussian_sum.split(belief_of([0.48, 0.52], 0.1))
    assert len(belief.weight) > 10
    assert belief.average[State.SOC] == pytest.approx([0.48, 0.52], abs=1e-3)
    spread = Spread(belief, [State.SOC], CELLS)
    assert spread.shared == pytest.approx(0.1, rel=0.01)
    assert spread.own == pytest.approx(0, abs=1e-8)


def test_merging_keeps_the_mean_and_the_sigma():
    belief = belief_of([0.5, 0.5], 0.02).select(np.array([0, 0]))
    belief.mean[1, State.SOC] = 0.51
    merged = gaussian_sum.thinned(belief)
    assert len(merged.weight) == 1
    assert merged.average[State.SOC] == pytest.approx(0.505)
    assert Spread(merged, [State.SOC], CELLS).shared == pytest.approx(np.hypot(0.02, 0.005))


def test_a_hypothesis_that_misses_the_voltage_is_dropped():
    belief = belief_of([0.3, 0.3], 0.02).select(np.array([0, 0]))
    belief.mean[1, State.SOC] = 0.6
    surprise = Innovation(np.array([0.05, 0.001]), np.full(2, 0.005**2), *np.zeros((2, 2, 2)))
    survivors = gaussian_sum.thinned(gaussian_sum.weighed(belief, surprise, first=False))
    assert survivors.mean[:, State.SOC, 0].tolist() == [0.6]
