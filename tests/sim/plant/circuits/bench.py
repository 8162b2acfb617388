"""A plant under a hand on its CAN bus, with no daemon."""

import numpy as np

from drivers.equalizer import Equalizer
from drivers.equalizer.messages import Direction, Setting
from service.files.toml import validated
from sim.plant.cells import EXACT
from sim.plant.plant import Plant
from sim.plant.scenario import Scenario

UP, DOWN = Direction.FORWARD, Direction.REVERSE

MATRIX = {"circuit": "switch-matrix", "charge_a": 2.0, "discharge_a": 2.0}
BUCK_BOOST = {"circuit": "buck-boost", "inductance_uh": [4, 6, 9, 12], "mean_a": 5.0}
TREE = {"circuit": "tree", "peak_a": 1.0}
ADJACENT = {"circuit": "adjacent", "peak_a": 1.0}
MULTI_INDUCTOR = {"circuit": "multi-inductor", "inductance_uh": 500, "frequency_hz": 4000}
PASSIVE = {"circuit": "passive", "resistance_ohm": 33, "heat_w": 10}


def scenario_of(cells, equalizer, plant=None, **tables):
    """Equal cells at half charge and exact parts, unless `plant` says otherwise."""
    exact = {"spread": EXACT.model_dump(), "tolerance_pct": 0, "soc_pct": [50] * cells}
    sizes = [min(12, cells - first) for first in range(0, cells, 12)]
    data = {
        "pack": {"cell": "panasonic-18650pf-nca"},
        "monitor": {"channels": [list(range(1, size + 1)) for size in sizes]},
        "equalizer": equalizer,
        "limits": {"charge_a": 100, "discharge_a": 100},
        "plant": exact | (plant or {}),
    }
    return validated(Scenario, data | tables, "test")


class Bench:
    def __init__(self, scenario, seed=0):
        self.plant = Plant(scenario, seed)
        self.pack, self.circuit = self.plant.pack, scenario.design.circuit
        self._driver = Equalizer(self, getattr(self.circuit, "boards", []), lease_s=1.0)
        self.wait(0.2)

    def send(self, frames):
        self.plant.hear(frames, self.plant.time_s)

    def command(self, settings):
        """By converter: direction and value, and for a matrix the cell."""
        addresses, unit = self.circuit.addresses, self.circuit.unit
        self._driver.command(
            {
                addresses[converter]: Setting(direction, cell[0] if cell else 0, unit, value)
                for converter, (direction, value, *cell) in settings.items()
            }
        )

    def wait(self, duration_s):
        """Returns the last Status frame of each board, decoded."""
        time_s = self.plant.time_s + duration_s
        frames = self.plant.speak(time_s)
        self.plant.settle(time_s)
        return self._driver.digest(frames, time_s).boards

    def currents(self, settings, cell_v):
        """What flows under these settings with the cells held at this voltage."""
        self.command(settings)
        self.wait(0.1)
        self.pack.equalizer.follow(np.full(self.circuit.cells, cell_v), self.plant.time_s)
        return self.pack.equalizer.currents(self.plant.time_s)
