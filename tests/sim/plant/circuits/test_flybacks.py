"""The plant's flybacks and the controller's belief in them, against the published currents."""

import numpy as np
import pytest

from drivers.monitors.settings import MonitorSettings
from service.core.circuits import build_circuit
from service.core.circuits.flyback import FlybackSettings
from sim.plant.chips.ltc3300 import Stack
from sim.plant.circuits.flybacks import Flybacks

PARTS = FlybackSettings(circuit="ltc3300")
ALL = list(range(1, 13))


def running(channels, cell_v, cell, charging):
    """One balancer, executed at 0 s. Returns the plant, and the currents that are expected."""
    monitor = MonitorSettings(channels=channels)
    stacks = [Stack(1 + (used[-1] > 6), np.random.default_rng(0)) for used in channels]
    plant = Flybacks(stacks, PARTS, monitor, np.ones(2 * monitor.cells))
    half, place = divmod(monitor.channel_of_cell[cell - 1], 6)
    chip = stacks[monitor.device_of_cell[cell - 1]].chips[half]
    chip.held = tuple((2 + charging) * int(k == place) for k in range(6))
    chip.execute(0.0)
    plant.follow(cell_v, 0.0)
    circuit = build_circuit(PARTS, monitor.device_of_cell, 4.2, monitor.channel_of_cell)
    on, rating = np.arange(2 * monitor.cells) == 2 * (cell - 1) + charging, circuit.rating(cell_v)
    return plant, circuit.cell_a(on * rating.source_a, on * rating.sink_a)


@pytest.mark.parametrize(
    ("cell", "charging", "winding_a", "secondary", "each_a"),
    [
        (1, False, -4.3, range(12), 0.9 * 4.3 / 12),
        (6, True, 4.0, range(12), -4.0 / 0.9 / 12),
        (7, False, -4.0, range(6, 12), 0.9 * 4.0 / 6),
        (12, True, 3.4, range(6, 12), -3.4 / 0.9 / 6),
    ],
)
def test_one_board_gives_the_manuals_currents(cell, charging, winding_a, secondary, each_a):
    expected_a = np.zeros(12)
    expected_a[secondary] = each_a
    expected_a[cell - 1] += winding_a
    plant, believed_a = running([ALL], np.full(12, 3.6), cell, charging)
    assert plant.currents(0.1).cell_a == pytest.approx(expected_a)
    assert believed_a == pytest.approx(expected_a)


@pytest.mark.parametrize("charging", [False, True])
@pytest.mark.parametrize(
    ("cell", "first", "last"), [(2, 1, 12), (8, 7, 15), (13, 13, 19), (17, 16, 23), (21, 20, 23)]
)
def test_stacked_secondaries_reach_the_next_chip_and_keep_energy(cell, first, last, charging):
    cell_v = np.linspace(3.3, 4.1, 23)
    channels = [ALL, [4, 5, 6, 9, 10, 11, 12], [3, 4, 5, 6]]
    plant, believed_a = running(channels, cell_v, cell, charging)
    cell_a = plant.currents(0.1).cell_a
    assert (np.flatnonzero(cell_a) + 1).tolist() == list(range(first, last + 1))
    assert believed_a == pytest.approx(cell_a)
    gained_as = plant.drain(10.0)
    assert 0.75 <= plant.last_active_s <= 2.25
    assert gained_as == pytest.approx(cell_a * (plant.last_active_s - 0.002))
    assert -gained_as @ cell_v == pytest.approx(plant.loss_ws)
