"""The parts of the aim at capacity, each against a sum done by hand."""

import math

import numpy as np
import pytest
from pytest import approx

from service.core.account import Account
from service.core.balancing.capacity import capacity_of
from service.core.balancing.cycle_programme import Cycle, CycleProgramme
from service.core.balancing.usage import Usage
from service.core.estimation.interface import Sample
from tests.service.core.estimates import estimate, follow
from tests.service.core.safety.readings import MATRIX

CAPACITY_AH = 3.0
NOTHING = np.zeros(4)


def followed(*levels_pct, current_a=1.5):
    """A pack of equal cells, taken from each level to the next."""
    usage, level = Usage(), levels_pct[0]
    for goal in levels_pct[1:]:
        way = np.sign(goal - level)
        for level in np.arange(level + way, goal + way / 2, way):  # noqa: B020
            believed = estimate([level] * 4)
            follow(usage, 36 * CAPACITY_AH / current_a, way * current_a, NOTHING, believed)
    return usage, usage.outlook(estimate([level] * 4), NOTHING)


def test_the_ends_and_the_pace_are_learnt_from_use():
    _, outlook = followed(50, 90, 40, 90, 40, 70)
    assert outlook.charging
    assert (outlook.top_soc, outlook.low_level) == approx((0.9, 0.4))
    assert outlook.charge_rate == approx(0.5 / 3600) == outlook.discharge_rate


def test_a_small_reversal_is_no_turn():
    assert not followed(50, 70, 66, 90)[0].has_turned


def test_a_pack_is_taken_to_cycle_once_its_first_discharge_has_ended():
    assert not followed(50, 20)[0].cycles
    assert not followed(50, 45, 50)[0].cycles
    assert followed(50, 20, 23)[0].cycles
    usage, _ = followed(50, 20)
    follow(usage, 1.0, 0.0, NOTHING, estimate([20] * 4))
    assert usage.cycles


@pytest.mark.parametrize(
    ("bottoms", "low_level"),
    [((40, 40, 3), 0.4), ((40, 3, 3), None), ((3, 3, 40), None), ((3, 40, 40), 0.4)],
)
def test_two_deep_discharges_in_three_make_a_habit(bottoms, low_level):
    levels = [level for bottom in bottoms for level in (bottom, 100)]
    assert followed(100, *levels, 80)[1].low_level == approx(low_level)


@pytest.mark.parametrize("standby_a", [0.0, -0.003, -0.3])
@pytest.mark.parametrize(("balance_a", "low_level"), [(0.0, 0.15), (1.0, None)])
def test_a_rest_may_correct_a_deep_discharge_but_the_equalizer_may_not(
    standby_a, balance_a, low_level
):
    usage, _ = followed(50, 10)
    for soc_pct in np.linspace(10, 15, 6):
        follow(usage, 600.0, standby_a, NOTHING + balance_a, estimate([soc_pct] * 4))
    follow(usage, 36 * 25, CAPACITY_AH, NOTHING, estimate([40] * 4))
    assert usage.outlook(estimate([40] * 4), NOTHING).low_level == approx(low_level)


def discharge(leg_h, deepest=math.inf):
    """One cell of four holds 0.7 of what the others do. All are full."""
    cycle = Cycle(
        depth=np.zeros(4),
        span=np.array([1, 0.7, 1, 1]),
        deepest=deepest,
        charging=False,
        charge_s=3600 * leg_h,
        discharge_s=3600 * leg_h,
        idle_s=0.0,
        capacity_ah=CAPACITY_AH,
        loss_price=0.1,
    )
    return CycleProgramme(MATRIX).solve(MATRIX.rating(np.full(4, 3.7)), cycle)


def test_with_little_time_the_small_cell_is_fed_throughout():
    # It gets 2 A, and gives its share of the 2 A / 4 / 0.8 that the string supplies.
    fed = (2 - 0.625) * 0.15 / CAPACITY_AH
    assert discharge(leg_h=0.15).discharge == approx(0.7 / (1 - fed), rel=1e-3)


def test_with_time_to_spare_all_cells_empty_together():
    # Feeding it the 0.3 that it lacks costs every cell 0.3 / 4 / 0.8.
    assert discharge(leg_h=10).discharge == approx(1 - 0.3 / 4 / 0.8, rel=1e-3)


def test_a_load_that_turns_early_needs_nothing_moved():
    schedule = discharge(leg_h=10, deepest=0.6)
    assert schedule.discharge == approx(0.6) and not schedule.on_time_s.any()


def test_the_account_sets_the_pack_beside_itself_left_alone():
    # The second cell was given 0.6 Ah, and each cell paid 0.2 Ah for it.
    given_a, label_ah = np.array([-0.2, 0.4, -0.2, -0.2]), np.full(4, 3.0)
    half = Sample(1800.0, 0.0, given_a, 0.0, given_a, NOTHING, NOTHING)
    account = Account(NOTHING).after(half, label_ah, lost_ws=3600).after(half, label_ah, np.nan)
    capacity = capacity_of(estimate([50, 48, 51, 50]), *[account.given] * 3)
    assert capacity == approx((3 - 0.09, 3 - 0.09 - 0.6, 3, 2))
    totals = account.totals(label_ah)
    assert (totals.given_ah, totals.loss_wh) == (approx(given_a), 1)
    assert Account.of(totals, 2 * label_ah).given == approx(account.given / 2)
