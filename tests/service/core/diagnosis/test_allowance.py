import numpy as np
from pytest import approx

from service.core.account import Account
from service.core.diagnosis.allowance import Hidden, RunBudget
from service.core.estimation.interface import Sample
from tests.service.core.estimates import estimate


def paused_at_pct(hidden):
    """One of two 1 Ah cells is given 0.01 points a second, but for the pauses."""
    cap, account, found = Hidden(), Account(np.zeros(2)), []
    while account.given[0] < 0.1:
        current_a = np.array([0.0 if cap.cycles else 0.36, 0.0])
        cell_v = np.where(hidden & (current_a > 0), np.nan, 3.3)
        sample = Sample(1.0, 0.0, current_a, 0.0, current_a, cell_v, cell_v)
        account = account.after(sample, np.ones(2))
        cap.examine(sample, account, outlier=False)
        found += [100 * account.given[0]] * bool(cap.cycles)
    return found


def test_a_hidden_cell_is_looked_at_ever_more_seldom():
    assert paused_at_pct(True) == approx([0.3, 1.05, 2.93, 7.61], abs=0.05)


def test_a_cell_in_view_needs_no_pause():
    assert not paused_at_pct(False)


def points_until_stopped(budget, most=100):
    """A run on a gap of 2 points moves one cell to and fro."""
    for step in range(most):
        moved = Account(np.array([0, 0, 0.01 * (-1) ** step, 0]), time_s=10.0)
        if budget.examine(estimate([50, 50, 48, 50]), moved, run=True):
            return step + 1
    return None


def test_a_run_that_goes_to_and_fro_spends_its_budget():
    assert points_until_stopped(RunBudget()) == approx(4 * 2 + 5, abs=1)


def test_a_restart_does_not_renew_the_budget_but_a_new_run_does():
    first, idle = RunBudget(), Account(np.zeros(4), time_s=10.0)
    assert not points_until_stopped(first, most=10)
    restarted = RunBudget(first.spent, first.gap)
    for budget in first, restarted:
        assert not budget.examine(estimate([50] * 4), idle, run=False)
    assert points_until_stopped(first) - points_until_stopped(restarted) == 10
