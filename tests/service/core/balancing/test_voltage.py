"""The rule of JK's balancers, as their manual gives it."""

import numpy as np
import pytest

from service.core.balancing.settings import BalancingSettings
from service.core.balancing.strategies.voltage import Voltage, with_start_v
from service.core.balancing.strategy import View
from service.core.circuits.circuit import own_channel
from service.core.circuits.passive import Passive, PassiveSettings
from service.core.circuits.switch_matrix import SwitchMatrix, SwitchMatrixSettings
from service.core.jobs import InlineJobs
from service.core.safety.headroom import Headroom
from service.files.cells import load_cell

MATRIX = SwitchMatrix(SwitchMatrixSettings(circuit="switch-matrix", charge_a=2, discharge_a=2), 4)
# Its heat allows two resistors at once.
RESISTORS = Passive(
    PassiveSettings(circuit="passive", resistance_ohm=33, heat_w=1.1), np.zeros(4, int), 4.2
)


def rule(circuit, **keys):
    return Voltage(circuit, BalancingSettings(**keys), InlineJobs())


def view(circuit, cell_mv, time_s=0.0):
    """With SOCs that say the opposite."""
    cell_v, ones = np.array(cell_mv) / 1000, np.ones(4)
    rating, room = circuit.rating(cell_v), Headroom.unlimited(4)
    return View(time_s, 1.0, 1 / cell_v, 0 * ones, 0.01, ones, cell_v, rating, room, circuit.off())


def test_it_drains_the_highest_then_feeds_the_lowest_and_picks_anew_for_each_spell():
    strategy = rule(MATRIX)
    first, later = [3300, 3320, 3290, 3310], [3280, 3300, 3290, 3330]
    running = [
        np.flatnonzero(strategy.levels(view(MATRIX, cell_mv, time_s))).tolist()
        for time_s, cell_mv in [(0, first), (9, later), (10, later), (20, later)]
    ]
    served = [(1, False), (1, False), (0, True), (3, False)]
    assert running == [[own_channel(cell, charging)] for cell, charging in served]


@pytest.mark.parametrize(
    ("keys", "highest_mv", "works"),
    [
        ({}, 3303, True),
        ({}, 3301, False),
        ({"trigger_mv": 10}, 3311, True),
        ({"trigger_mv": 10}, 3309, False),
        ({"start_v": 3.4}, 3401, True),
        ({"start_v": 3.4}, 3399, False),
    ],
)
def test_it_works_above_the_trigger_and_the_start_voltage(keys, highest_mv, works):
    assert rule(MATRIX, **keys).finished(view(MATRIX, [3300, highest_mv, 3300, 3300])) != works


@pytest.mark.parametrize(
    ("cell_mv", "levels"),
    [([4100, 4130, 4110, 4120], [0, 1, 0, 1]), ([4100, 4104, 4110, 4100], [0, 0, 1, 0])],
)
def test_resistors_bleed_the_highest_cells_that_are_past_the_trigger(cell_mv, levels):
    assert rule(RESISTORS).levels(view(RESISTORS, cell_mv)).tolist() == levels


@pytest.mark.parametrize(
    ("cell", "least_v", "most_v"),
    [("a123-26650-lfp", 3.37, 3.45), ("panasonic-18650pf-nca", 4.05, 4.15)],
)
def test_only_resistors_wait_for_a_nearly_full_cell(cell, least_v, most_v):
    model, usual = load_cell(cell), BalancingSettings()
    assert least_v < with_start_v(usual, RESISTORS, model).start_v < most_v
    assert with_start_v(usual, MATRIX, model).start_v is None
    assert with_start_v(BalancingSettings(start_v=3), RESISTORS, model).start_v == 3
