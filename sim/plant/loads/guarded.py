"""A charger and a load that watch the extreme cell, as they would behind a BMS."""

import math
from abc import ABC, abstractmethod
from typing import Annotated, Self

from pydantic import Field, PositiveFloat, model_validator

from drivers.arrays import Floats
from drivers.reductions import largest, smallest
from sim.plant.cells import Cells
from sim.plant.loads.shape import Shape

Magnitude = Annotated[float, Field(gt=0, le=10_000)]


class Guarded(Shape):
    """In its methods, `others_a` flows in the cells besides."""

    charge_a: Magnitude
    discharge_a: Magnitude
    top_v: PositiveFloat  # the highest cell is held here
    bottom_v: PositiveFloat
    taper_a: PositiveFloat | None = None  # ends the charge; a tenth of charge_a if not given

    @model_validator(mode="after")
    def _top_above_bottom(self) -> Self:
        if self.top_v <= self.bottom_v:
            raise ValueError("top_v must be above bottom_v")
        return self

    @property
    def last_a(self) -> float:
        return self.taper_a or self.charge_a / 10

    def accepted_a(self, cells: Cells, others_a: Floats) -> float | None:
        """The most that the charger may give. None when the pack is full."""
        held_a = smallest((self.top_v - cells.voltage_v(others_a)) / cells.r0_ohm)
        return None if held_a < self.last_a or largest(cells.soc) >= 1 else held_a

    def is_empty(self, cells: Cells, others_a: Floats) -> bool:
        lowest_v = smallest(cells.voltage_v(others_a - self.discharge_a))
        return lowest_v <= self.bottom_v or smallest(cells.soc) <= 0


class Regulator(ABC):
    """A source that holds its current from one look at the cells to the next."""

    def __init__(self) -> None:
        self.discharges_as: list[float] = []
        self._since_s = self._before_as = self._current_a = 0.0
        self._until_s = math.inf  # the current ends here without another look

    def current_a(self, time_s: float) -> float:
        return self._current_a if time_s < self._until_s else 0.0

    def charge_as(self, time_s: float) -> float:
        held_s = (time_s if time_s < self._until_s else self._until_s) - self._since_s
        return self._before_as + self._current_a * held_s if held_s > 0 else self._before_as

    def regulate(self, time_s: float, cells: Cells, others_a: Floats) -> None:
        self._before_as, self._since_s = self.charge_as(time_s), time_s
        self._current_a = self._wanted_a(time_s, cells, others_a)

    @abstractmethod
    def _wanted_a(self, time_s: float, cells: Cells, others_a: Floats) -> float: ...
