import numpy as np
from pytest import approx

from service.core.safety.headroom import Headroom


def test_feeding_costs_the_charger_at_most_a_quarter_of_its_current_at_twice_the_resistance():
    room = Headroom(5, 5, charge_a=np.array([9, 9, 1.0]), discharge_a=np.full(3, 9.0))
    cell_v, ohm = np.array([4.10, 4.06, 4.00]), np.full(3, 0.05)
    assert room.below_highest(cell_v, ohm, charger_a=0.4).charge_a == approx([0.1, 0.5, 1.0])
