"""LTC3300-1: a bidirectional flyback between each cell and a run of the string.

The secondaries are interleaved as in the datasheet. Those of one chip span its own cells and the
next chip's, and those of the top chip only its own.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from drivers.arrays import Floats, Ints
from drivers.equalizer.messages import Direction
from drivers.ltc3300 import CHIP_CELLS, check_wiring
from drivers.monitors.settings import MonitorSettings
from drivers.settings import Settings
from service.core.circuits.circuit import Channel, Circuit, Rating

TOLERANCE = 0.1  # of the current that a sense resistor sets
LONGEST_CYCLE_S = 0.5  # the watchdog can end 0.75 s after a cycle, and the next may be late
SHORTEST_CYCLE_S = 0.1


class FlybackSettings(Settings):
    """The defaults are a DC2100B's."""

    circuit: Literal["ltc3300"]
    # In the cell's winding, with twelve cells across the secondary.
    charge_a: float = Field(default=4.0, gt=0, le=10)
    discharge_a: float = Field(default=4.3, gt=0, le=10)
    # The top chip's, with six. Unset, they are as much lower as on a DC2100B.
    top_charge_a: float | None = Field(default=None, gt=0, le=10)
    top_discharge_a: float | None = Field(default=None, gt=0, le=10)
    turns_ratio: float = Field(default=1.0, gt=0, le=10)  # secondary over primary
    efficiency: float = Field(default=0.9, ge=0.1, le=0.99)

    def check_against(
        self, monitor: MonitorSettings, hall_gpio: int | None, cycle_s: float
    ) -> None:
        """Raises ValueError."""
        check_wiring(monitor, hall_gpio)
        if not SHORTEST_CYCLE_S <= cycle_s <= LONGEST_CYCLE_S:
            raise ValueError(
                f"ltc3300 needs control.cycle_s from {SHORTEST_CYCLE_S} to {LONGEST_CYCLE_S}, to "
                "fit its commands in and to feed a watchdog that can end after 0.75 s"
            )

    def rated(self, top: bool) -> tuple[float, float, int]:
        """Discharge and charge current, and the secondary cells that they hold for."""
        if not top:
            return self.discharge_a, self.charge_a, 2 * CHIP_CELLS
        discharge_a = self.top_discharge_a or self.discharge_a * 4.0 / 4.3
        return discharge_a, self.top_charge_a or self.charge_a * 3.4 / 4.0, CHIP_CELLS


class Flyback(Circuit):
    """Channel 2i discharges cell i, and channel 2i + 1 charges it. A monitor counts as a board."""

    direct = True
    min_level = 1.0  # a balancer is on or off

    def __init__(self, settings: FlybackSettings, device_of_cell: Ints, input_of_cell: Ints):
        chip = np.unique(2 * device_of_cell + input_of_cell // CHIP_CELLS, return_inverse=True)[1]
        starts, stops = np.searchsorted(chip, chip), np.searchsorted(chip, chip + 2)
        channels = []
        for index, secondary in enumerate(map(range, starts.tolist(), stops.tolist())):
            cell = range(index, index + 1)
            channels.append(Channel(index, Direction.FORWARD, cell, secondary))
            channels.append(Channel(index, Direction.REVERSE, secondary, cell))
        super().__init__(len(chip), channels)
        self.settings = settings
        self.board_of_cell = device_of_cell
        self._discharges = np.tile([True, False], self.cells)
        rated = np.array([settings.rated(top) for top in chip == chip[-1]])
        # What the cell's winding would carry if the secondary took no time.
        self._unshared_a = (rated[:, :2] * (1 + settings.turns_ratio / rated[:, 2:])).ravel()

    def _rate(self, source_v: Floats, sink_v: Floats) -> Rating:
        ratio = source_v / sink_v
        cell_share = np.where(self._discharges, ratio, 1 / ratio)
        winding_a = self._unshared_a / (1 + self.settings.turns_ratio * cell_share)
        transfer = self.settings.efficiency * ratio
        source_a = np.where(self._discharges, winding_a, winding_a / transfer)
        sink_a, most = source_a * transfer, 1 + TOLERANCE
        return Rating(source_v, sink_v, source_a, sink_a, most * source_a, most * sink_a)
