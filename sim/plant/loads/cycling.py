"""Charge and discharge in turn, without end."""

from typing import Literal, Self

from pydantic import Field, model_validator

from drivers.arrays import Floats
from sim.plant.cells import Cells
from sim.plant.loads.guarded import Guarded, Regulator


class Cycling(Guarded):
    shape: Literal["cc-cv"]
    top_soc_pct: float = Field(default=100, gt=0, le=100)  # of the mean cell; turns back early
    bottom_soc_pct: float = Field(default=0, ge=0, lt=100)
    rest_s: float = Field(default=0, ge=0)
    first: Literal["charge", "discharge"] = "charge"

    @model_validator(mode="after")
    def _window_is_open(self) -> Self:
        if self.top_soc_pct <= self.bottom_soc_pct:
            raise ValueError("top_soc_pct must be above bottom_soc_pct")
        return self

    def source(self) -> Regulator:
        return _Cycler(self)


class _Cycler(Regulator):
    def __init__(self, shape: Cycling) -> None:
        super().__init__()
        self._shape = shape
        self._charging = shape.first == "charge"
        self._resume_s = self._turned_as = 0.0

    def _wanted_a(self, time_s: float, cells: Cells, others_a: Floats) -> float:
        wanted_a = 0.0 if time_s < self._resume_s else self._leg_a(cells, others_a)
        if wanted_a is None:
            if not self._charging:
                self.discharges_as.append(self._turned_as - self._before_as)
            self._turned_as = self._before_as
            self._charging, self._resume_s = not self._charging, time_s + self._shape.rest_s
        return wanted_a or 0.0

    def _leg_a(self, cells: Cells, others_a: Floats) -> float | None:
        """None when this half of the cycle is over."""
        shape, mean_pct = self._shape, 100 * (cells.soc.sum() / len(cells.soc))
        if not self._charging:
            over = shape.is_empty(cells, others_a) or mean_pct <= shape.bottom_soc_pct
            return None if over else -shape.discharge_a
        accepted_a = shape.accepted_a(cells, others_a)
        if accepted_a is None or mean_pct >= shape.top_soc_pct:
            return None
        return min(accepted_a, shape.charge_a)
