import numpy as np
from pytest import approx

from service.core.diagnosis.pauses import Pauses
from service.core.estimation.interface import Sample
from tests.service.core.estimates import estimate


def paused_at_pct(hidden):
    """One of two 1 Ah cells is given 0.01 points a second, but for the pauses."""
    pauses, health = Pauses(np.ones(2)), estimate([50, 50]).health
    given_pct, found = 0.0, []
    while given_pct < 12:
        current_a = np.array([0.0 if pauses.due else 0.36, 0.0])
        cell_v = np.where(hidden & (current_a > 0), np.nan, 3.3)
        pauses.examine(Sample(1.0, 0.0, current_a, 0.0, current_a, cell_v, cell_v), health)
        given_pct += current_a[0] / 36
        found += [given_pct] * pauses.due
    return found


def test_a_hidden_cell_is_looked_at_ever_more_seldom():
    assert np.diff(paused_at_pct(True), prepend=0) == approx([0.3, 0.75, 1.88, 4.69], abs=0.011)


def test_a_cell_in_view_needs_no_pause():
    assert not paused_at_pct(False)


def test_resistance_that_is_blamed_for_a_surprise_is_tried_for_a_whole_window():
    pauses, none, due = Pauses(np.ones(3)), np.zeros(3), []
    for correction, surprised in enumerate([False, True, False, False, False]):
        odd = np.array([surprised, False, False])
        health = estimate(
            [50] * 3, resistance=[9, 1, 1], surprised=odd, correction=correction
        ).health
        pauses.examine(Sample(1.0, 0.0, none, 0.0, none, none + 3.3, none), health)
        due.append(pauses.due)
    assert due == [False, True, True, False, False]
