import numpy as np
from pytest import approx

from service.core.balancing.cutoffs import Terminals, above_lowest, below_highest
from service.core.balancing.usage import Usage
from service.core.cells.model import PLATEAU_SOC
from service.core.safety.headroom import Headroom
from service.files.cells import load_cell
from tests.service.core.estimates import MODEL, estimate, follow

LOOSE = {"resistance": [1, 3, 1, 1], "polarisation": [1, 3, 1, 1]}


def terminal_v(soc, factor, current_a):
    cell = MODEL.at(np.array([soc]), 25.0)
    return (cell.ocv_v + current_a * factor * (cell.r0_ohm + cell.r1_ohm + cell.r2_ohm)).item()


def test_a_resistive_cell_reaches_each_cut_off_sooner():
    health = estimate([50] * 4, **LOOSE).health
    for soc, current_a in (0.06, -0.6), (0.95, 0.3):
        terminals = Terminals(MODEL, health, current_a)
        shift = terminals.shift(soc)
        assert shift[[0, 2, 3]] == approx(0, abs=1e-6) and shift[1] * -np.sign(current_a) > 0.02
        usual_v = terminal_v(soc, 1, current_a)
        assert terminal_v(soc + shift[1], 3, current_a) == approx(usual_v, abs=0.002)
        assert terminals.shown_soc(soc + shift) == approx(soc, abs=0.001)


def test_a_resistance_in_doubt_shifts_nothing():
    health = estimate([50] * 4, **LOOSE, resistance_sigma=2.5).health
    assert Terminals(MODEL, health, -0.6).shift(0.06) == approx(0, abs=1e-6)


def test_an_end_is_not_put_far_out_on_a_plateau():
    terminals = Terminals(load_cell("a123-26650-lfp"), estimate([50] * 4, **LOOSE).health, -2.5)
    assert terminals.shift(0.08)[1] == approx(PLATEAU_SOC, abs=0.006)


def test_a_discharge_that_a_resistive_cell_cuts_off_is_deep():
    def outlook(**health):
        usage = Usage()
        for count, level in enumerate([*range(50, 14, -1), *range(16, 40)]):
            believed = estimate([level] * 4, correction=count, **health)
            follow(usage, 108.0, -1.0 if count < 36 else 1.0, np.zeros(4), believed)
        return usage.outlook(believed, np.zeros(4))

    assert outlook().low_level == approx(0.15)
    assert (outlook(**LOOSE).low_level, outlook(**LOOSE).bottom_a) == (None, -1)


def test_no_cell_is_pulled_far_below_the_lowest():
    cell_v, ohm = np.array([3.2, 3.3]), np.full(2, 0.01)
    assert above_lowest(Headroom.unlimited(2), cell_v, ohm, -10).discharge_a == approx([0.3, 5.3])


def test_feeding_costs_the_charger_at_most_a_quarter_of_its_current_at_twice_the_resistance():
    room = Headroom(5, 5, charge_a=np.array([9, 9, 1.0]), discharge_a=np.full(3, 9.0))
    cell_v, ohm = np.array([4.10, 4.06, 4.00]), np.full(3, 0.05)
    assert below_highest(room, cell_v, ohm, charger_a=0.4).charge_a == approx([0.1, 0.5, 1.0])
