import numpy as np
from pytest import approx

from service.core.diagnosis.outliers import Bounds, least_outlier, outliers

NONE = Bounds(np.zeros(1), np.zeros(1))


def test_only_what_lies_past_a_cells_own_bounds_counts():
    own = Bounds.around(np.array([0.0, 5, -5, 5, np.nan]), np.array([1, 1, 2, 4, 1]))
    assert outliers(own, NONE, least=2).tolist() == [0, 4, -3, 0, 0]


def test_a_module_that_drifts_as_one_has_no_outlier():
    values = np.zeros(36)
    values[:12], values[[5, 30]] = 10, [20, 10]
    assert np.flatnonzero(outliers(Bounds.around(values, 1.0), NONE, 2)).tolist() == [5, 30]


def test_peers_that_differ_widely_raise_the_bar():
    """Their median absolute deviation is 1, so their sigma is 1.4826."""
    assert least_outlier(np.tile([-1.0, 0, 1], 30), least=1) == approx(5 * 1.4826)


def test_few_peers_are_taken_to_spread_as_usual():
    assert [least_outlier(np.zeros(n), 1, 2) for n in (4, 8, 16, 160)] == [10, 10, 5, 1]


def test_a_quarter_of_the_cells_cannot_move_what_is_agreed():
    agreed = Bounds.around(np.array([0.0, 0.5, 1, 50]), 2.0).agreed()
    assert (agreed.low.item(), agreed.high.item()) == (-1, 2.5)
