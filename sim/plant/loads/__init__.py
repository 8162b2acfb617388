"""Load profiles: shapes that add up to the pack's current, positive when charging."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from drivers.arrays import Floats
from sim.plant.cells import Cells
from sim.plant.loads.cycling import Cycling
from sim.plant.loads.fixed import Constant, Recorded, Sine, Steps
from sim.plant.loads.guarded import Regulator
from sim.plant.loads.home import Home
from sim.plant.loads.shape import Source
from sim.plant.loads.solar import Solar

__all__ = ["AnyShape", "Constant", "Cycling", "Home", "Load", "Recorded", "Sine", "Solar", "Steps"]

AnyShape = Annotated[
    Constant | Sine | Steps | Recorded | Cycling | Solar | Home, Field(discriminator="shape")
]


class Load:
    def __init__(
        self, shapes: Sequence[AnyShape], weather: np.random.Generator, speedup: float = 1.0
    ) -> None:
        def source(shape: AnyShape) -> Source:
            if isinstance(shape, Home):
                return shape.source(weather, speedup)
            return shape.source(weather) if isinstance(shape, Solar) else shape.source()

        self._parts = [(shape.start_s, shape.end_s or math.inf, source(shape)) for shape in shapes]
        self._regulators = [
            (start_s, end_s, source)
            for start_s, end_s, source in self._parts
            if isinstance(source, Regulator)
        ]

    def current_a(self, time_s: float) -> float:
        total_a = 0.0
        for start_s, end_s, source in self._parts:
            if start_s <= time_s < end_s:
                total_a += source.current_a(time_s - start_s)
        return total_a

    def charge_as(self, time_s: float) -> float:
        total_as = 0.0
        for start_s, end_s, source in self._parts:
            if start_s < time_s:
                total_as += source.charge_as((time_s if time_s < end_s else end_s) - start_s)
        return total_as

    @property
    def discharges_as(self) -> list[float]:
        """What each finished discharge of a `cc-cv`, `solar` or `home` shape gave."""
        return [given for _, _, source in self._regulators for given in source.discharges_as]

    def regulate(self, time_s: float, cells: Cells, balance_a: Floats) -> None:
        for start_s, end_s, source in self._regulators:
            if start_s <= time_s < end_s:
                others_a = self.current_a(time_s) - source.current_a(time_s - start_s)
                source.regulate(
                    time_s - start_s, cells, balance_a + others_a if others_a else balance_a
                )
