"""Inductors between two runs of cells, commanded by peak current: the tree and the chain.

Applied Sciences 12, 4893 (2022). A board picks its period so that the rated peak just reaches
boundary conduction. Mean current therefore goes with the square of the peak.
"""

from collections import deque
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from drivers.arrays import Floats
from drivers.equalizer.messages import Unit
from service.core.circuits.circuit import BoardCircuit, BoardSettings, Rating, both_ways


class InductorPairSettings(BoardSettings):
    circuit: Literal["tree", "adjacent"]
    peak_a: float = Field(gt=0, le=60)
    inductance_uh: float = Field(default=400, gt=0)  # per cell of the lower run
    efficiency: float = Field(default=0.8, ge=0.1, le=1)


class InductorPairs(BoardCircuit):
    unit = Unit.PEAK_A
    peak_exponent = 0.5
    min_level = 0.002

    def __init__(
        self, settings: InductorPairSettings, cells: int, pairs: Sequence[tuple[range, range]]
    ) -> None:
        super().__init__(cells, both_ways(pairs), settings)
        self._efficiency = settings.efficiency
        self._peak_a: Floats = np.full(len(self.channels), settings.peak_a)

    def _rate(self, source_v: Floats, sink_v: Floats) -> Rating:
        per_volt = self._peak_a / (2 * (source_v + sink_v))
        source_a, sink_a = per_volt * sink_v, per_volt * source_v * self._efficiency
        return Rating(source_v, sink_v, source_a, sink_a, self._peak_a, self._peak_a)

    def setpoints(self, levels: Floats, rating: Rating) -> Floats:
        return self._peak_a * np.sqrt(levels)


class Adjacent(InductorPairs):
    """Converter k joins cells k and k + 1."""

    def __init__(self, settings: InductorPairSettings, cells: int) -> None:
        pairs = [(range(k, k + 1), range(k + 1, k + 2)) for k in range(cells - 1)]
        super().__init__(settings, cells, pairs)


class Tree(InductorPairs):
    """Converters are numbered layer by layer from the root. An odd cell joins the lower half."""

    def __init__(self, settings: InductorPairSettings, cells: int) -> None:
        pairs = []
        runs = deque([range(cells)])
        while runs:
            run = runs.popleft()
            if len(run) > 1:
                middle = (len(run) + 1) // 2
                pairs.append((run[:middle], run[middle:]))
                runs.extend(pairs[-1])
        super().__init__(settings, cells, pairs)
