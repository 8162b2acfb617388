"""A buck-boost converter on each cell, at a fixed duty and commanded by frequency.

Zhang et al. 2015. Modules may sit under an upper level of the same shape.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from drivers.arrays import Floats
from drivers.equalizer.messages import Direction, Unit
from service.core.circuits.circuit import BoardCircuit, BoardSettings, Channel, Rating

HIGHEST_HZ = 650_000  # the most that a command can carry


class BuckBoostSettings(BoardSettings):
    circuit: Literal["buck-boost"]
    inductance_uh: tuple[PositiveFloat, ...] = Field(min_length=2)  # one per cell of a module
    upper_inductance_uh: tuple[PositiveFloat, ...] = ()  # one per module
    duty: float = Field(default=0.38, gt=0, lt=0.5)
    mean_a: float = Field(gt=0, le=30)
    efficiency: float = Field(default=0.9, ge=0.1, le=1)


class BuckBoost(BoardCircuit):
    """Channel i discharges cell i. The upper level's channels follow, one per module."""

    unit = Unit.HERTZ
    min_level = 0.05

    def __init__(self, settings: BuckBoostSettings, cells: int) -> None:
        size, modules = len(settings.inductance_uh), len(settings.upper_inductance_uh)
        if modules == 1 or size * max(modules, 1) != cells:
            raise ValueError(
                f"these inductors do not make {cells} cells; give inductance_uh one value per "
                "cell of a module and, for two or more modules, upper_inductance_uh one per module"
            )
        groups = [range(start, start + size) for start in range(0, cells, size)]
        stages = [stage for group in groups for stage in _stages(group, 1)]
        if modules:
            stages += _stages(range(cells), size)
        channels = [Channel(k, Direction.FORWARD, *stage) for k, stage in enumerate(stages)]
        super().__init__(cells, channels, settings)
        self.settings = settings
        self.module_cells = size
        self.inductance_h: Floats = 1e-6 * np.array(
            settings.inductance_uh * len(groups) + settings.upper_inductance_uh
        )

    def _rate(self, source_v: Floats, sink_v: Floats) -> Rating:
        duty = self.settings.duty
        # Past this ratio the inductor cannot empty within a period, at any frequency.
        empties = duty * (1 + source_v / sink_v) < 0.98
        source_a = np.where(empties, self.settings.mean_a, 0.0)
        sink_a = self.settings.efficiency * source_a * source_v / sink_v
        peak_a = 2 * source_a / duty
        return Rating(source_v, sink_v, source_a, sink_a, peak_a, peak_a)

    def ampere_hertz(self, source_v: Floats) -> Floats:
        """Mean source current times frequency, which the parts fix: V D^2 / 2L."""
        return source_v * self.settings.duty**2 / (2 * self.inductance_h)

    def setpoints(self, levels: Floats, rating: Rating) -> Floats:
        wanted_a = np.maximum(levels, 1e-9) * self.settings.mean_a
        hertz = self.ampere_hertz(rating.source_v) / wanted_a
        return np.where(hertz <= HIGHEST_HZ, hertz, 0.0)


def _stages(cells: range, size: int) -> Sequence[tuple[range, range]]:
    """The first unit feeds all the others; every other unit feeds those below it."""
    return [
        (cells[start : start + size], cells[:start] if start else cells[size:])
        for start in range(0, len(cells), size)
    ]
