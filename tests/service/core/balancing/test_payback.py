"""The balancer on four ideal cells, of which the second is a fifth small."""

import numpy as np
import pytest
from pytest import approx

from service.core.balancing.balancer import Balancer
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.usage import History, Turn
from service.core.jobs import InlineJobs
from service.core.safety.gate import Permit
from service.core.safety.headroom import Headroom
from tests.service.core.estimates import estimate, follow
from tests.service.core.safety.readings import MATRIX

CYCLE_S, CELL_V, CAPACITY_AH = 60.0, np.full(4, 3.7), np.array([30.0, 24.0, 30.0, 30.0])
RATING = MATRIX.rating(CELL_V)


class Pack:
    def __init__(self, taken_pct, **health):
        """Level at 95 %, after this much was taken from the small cell."""
        self.balancer = Balancer(MATRIX, BalancingSettings(), CYCLE_S, InlineJobs())
        self.usage, self.health = self.balancer.usage, health
        self.soc_pct, self.time_s, self.balance_a = np.full(4, 95.0), 0.0, np.zeros(4)
        self.given = np.array([0, -taken_pct / 100, 0, 0])
        follow(self.usage, 1.0, 0.0, self.balance_a, self.believed(), self.given)

    def believed(self):
        return estimate(self.soc_pct, 0.1, CAPACITY_AH, size=1, **self.health)

    def fed_pct(self, hours, load_a):
        """What the converter gives the small cell meanwhile, over the others."""
        fed_as = 0.0
        for _ in range(round(3600 * hours / CYCLE_S)):
            self.time_s += CYCLE_S
            self.soc_pct += (load_a + self.balance_a) * CYCLE_S / (36 * CAPACITY_AH)
            self.given = self.given + self.balance_a * CYCLE_S / (3600 * CAPACITY_AH)
            follow(self.usage, CYCLE_S, load_a, self.balance_a, self.believed(), self.given)
            permit = Permit(RATING, Headroom.unlimited(4))
            levels = self.balancer.plan(
                self.time_s, CELL_V, self.believed(), self.given, permit
            ).levels
            self.balancer.ran(levels, self.time_s)
            self.balance_a = MATRIX.cell_a(levels * RATING.source_a, levels * RATING.sink_a)
            fed_as += max(self.balance_a[1] - self.balance_a[0], 0) * CYCLE_S
        return fed_as / (36 * CAPACITY_AH[1])


@pytest.mark.parametrize(("taken_pct", "fed_pct"), [(0, 0), (0.5, 0), (5, 5)])
@pytest.mark.parametrize("bias_bound", [0, 0.1])
def test_the_first_discharge_gives_back_what_was_taken(taken_pct, fed_pct, bias_bound):
    pack = Pack(taken_pct, bias_bound=[0, bias_bound, 0, 0])
    assert pack.fed_pct(hours=8, load_a=-2) == approx(fed_pct, abs=0.2 * fed_pct + 0.01)


def test_a_rest_after_it_comes_to_a_standstill():
    pack = Pack(5)
    assert pack.fed_pct(hours=1.5, load_a=-6) > 3
    pack.fed_pct(hours=4, load_a=0)
    rested_pct = pack.soc_pct.copy()
    pack.fed_pct(hours=16, load_a=0)
    assert pack.soc_pct == approx(rested_pct, abs=0.01)


def test_a_cell_that_is_low_for_another_reason_is_fed_meanwhile():
    owing, clear = Pack(2), Pack(0)
    for pack in owing, clear:
        pack.soc_pct[3] = 60
        pack.fed_pct(hours=2, load_a=-6)
    assert owing.soc_pct[3] == approx(clear.soc_pct[3], abs=2) and owing.soc_pct[3] > 25


def test_a_cell_that_is_fed_out_of_the_deep_is_not_drained_back_into_it():
    pack = Pack(0)
    pack.usage.memory.history = History(bottoms=[Turn(level=0.3, cell_soc=0.2)])
    pack.fed_pct(hours=0.6, load_a=-6)
    pack.soc_pct = np.array([30, 11, 30, 30.0])
    pack.fed_pct(hours=6, load_a=0)
    assert pack.fed_pct(hours=6, load_a=0) == 0 and pack.soc_pct[1] > 20


def test_a_load_that_swings_is_paid_back_once():
    pack = Pack(5)
    pack.fed_pct(hours=1.5, load_a=-6)
    assert sum(pack.fed_pct(hours=1, load_a=way) for way in [2, -2] * 5) < 0.2


def test_a_pack_known_to_stay_shallow_is_owed_nothing():
    pack, bottom = Pack(5), Turn(level=0.4, cell_soc=0.3)
    pack.usage.memory.history = History(tops=[Turn(level=1, cell_soc=1)], bottoms=[bottom])
    assert pack.fed_pct(hours=2, load_a=-6) == 0


def test_a_long_rest_in_the_first_discharge_does_not_take_it_away_again():
    pack = Pack(5)
    assert pack.fed_pct(hours=1.5, load_a=-6) > 3
    behind_pct = pack.soc_pct[0] - pack.soc_pct[1]
    pack.fed_pct(hours=4, load_a=0)
    assert pack.soc_pct[0] - pack.soc_pct[1] < behind_pct + 0.1
