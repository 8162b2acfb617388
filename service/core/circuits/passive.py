"""Bleed resistors on the monitor chips' own discharge switches."""

from typing import Literal

import numpy as np
from pydantic import Field

from drivers.arrays import Floats, Ints
from drivers.equalizer.messages import Direction
from drivers.settings import Settings
from service.core.circuits.circuit import Channel, Circuit, Rating


class PassiveSettings(Settings):
    circuit: Literal["passive"]
    resistance_ohm: float = Field(gt=0)
    heat_w: float = Field(gt=0)  # the most that one monitor's resistors may give off together


class Passive(Circuit):
    """Channel i bleeds cell i. A monitor counts as a converter, with the slots its heat allows."""

    direct = True
    min_level = 1.0  # a switch cannot be dimmed

    def __init__(self, settings: PassiveSettings, device_of_cell: Ints, max_cell_v: float) -> None:
        each_w = max_cell_v**2 / settings.resistance_ohm
        if each_w > settings.heat_w:
            raise ValueError(
                f"one resistor gives off {each_w:.2f} W at {max_cell_v} V, more than heat_w; "
                "check resistance_ohm, or raise heat_w if the board can take it"
            )
        channels = [
            Channel(int(device), Direction.FORWARD, range(cell, cell + 1), sink=range(0))
            for cell, device in enumerate(device_of_cell)
        ]
        super().__init__(len(channels), channels, slots=int(settings.heat_w / each_w))
        self.resistance_ohm = settings.resistance_ohm

    def _rate(self, source_v: Floats, sink_v: Floats) -> Rating:
        source_a, nothing = source_v / self.resistance_ohm, np.zeros(self.cells)
        return Rating(source_v, sink_v, source_a, nothing, source_a, nothing)
