import numpy as np
from pytest import approx

from service.core.safety.headroom import Headroom


def test_a_cell_may_be_fed_to_just_past_the_highest_and_never_past_its_own_limit():
    room = Headroom(5, 5, charge_a=np.array([9, 9, 1.0]), discharge_a=np.full(3, 9.0))
    cell_v, ohm = np.array([4.10, 4.06, 4.00]), np.full(3, 0.05)
    assert room.below_highest(cell_v, ohm).charge_a == approx([0.1, 0.9, 1.0])
