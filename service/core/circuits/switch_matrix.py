"""Relays dock one cell at a time to a converter whose other side is the string.

Sun et al. 2015 (full bridge) and Nguyen, La and Choi (relay matrix).
"""

from typing import Literal

import numpy as np
from pydantic import Field

from drivers.arrays import Floats
from drivers.equalizer.messages import Direction, Unit
from service.core.circuits.circuit import BoardCircuit, BoardSettings, Channel, Rating

MOST_CELLS = 255  # a command names the cell in one byte


class SwitchMatrixSettings(BoardSettings):
    circuit: Literal["switch-matrix"]
    charge_a: float = Field(gt=0, le=30)  # both on the converter's cell side
    discharge_a: float = Field(gt=0, le=30)
    charge_efficiency: float = Field(default=0.8, ge=0.1, le=0.99)
    discharge_efficiency: float = Field(default=0.8, ge=0.1, le=0.99)
    module_cells: int | None = Field(default=None, ge=2, le=MOST_CELLS)
    string_side: Literal["pack", "module"] = "pack"
    converters_per_board: int = Field(default=1, ge=1, le=16)


class SwitchMatrix(BoardCircuit):
    """Channel 2i discharges cell i into the string, and channel 2i + 1 charges it."""

    unit = Unit.MEAN_A
    direct = True

    def __init__(self, settings: SwitchMatrixSettings, cells: int) -> None:
        size = settings.module_cells or cells
        if size > MOST_CELLS:
            raise ValueError(f"one matrix serves at most {MOST_CELLS} cells; set module_cells")
        channels = []
        for index in range(cells):
            module, place = divmod(index, size)
            cell, string = range(index, index + 1), range(cells)
            if settings.string_side == "module":
                string = string[module * size : (module + 1) * size]
            channels.append(Channel(module, Direction.FORWARD, cell, string, place + 1))
            channels.append(Channel(module, Direction.REVERSE, string, cell, place + 1))
        super().__init__(cells, channels, settings)
        self._discharges = np.tile([True, False], cells)
        self._cell_side_a: Floats = np.tile([settings.discharge_a, settings.charge_a], cells)
        self._efficiency = np.tile(
            [settings.discharge_efficiency, settings.charge_efficiency], cells
        )

    def _rate(self, source_v: Floats, sink_v: Floats) -> Rating:
        gain = self._efficiency * source_v / sink_v
        source_a = np.where(self._discharges, self._cell_side_a, self._cell_side_a / gain)
        sink_a = source_a * gain
        return Rating(source_v, sink_v, source_a, sink_a, source_a, sink_a)

    def setpoints(self, levels: Floats, rating: Rating) -> Floats:
        return levels * self._cell_side_a
