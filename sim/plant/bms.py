"""The owner's BMS, as the cells feel it: its own balancer, and its supply. It has its own leads."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from drivers.arrays import Bools, Floats
from drivers.settings import Settings

EFFICIENCY = 0.9
PERIOD_S = 2.7  # of the active balancer; no usual control cycle is in step with it


class BmsSettings(Settings):
    balancer: Literal["bleed", "active"] | None = None
    balance_a: float | None = Field(default=None, gt=0, le=20)
    start_v: float = Field(default=0.0, ge=0, le=5)
    trigger_mv: float = Field(default=10.0, ge=0, le=1000)
    supply_a: tuple[Annotated[float, Field(ge=0, le=20)], ...] = ()  # from the negative end

    @model_validator(mode="after")
    def _balancer_has_a_current(self) -> Self:
        if (self.balancer is None) != (self.balance_a is None):
            raise ValueError("balancer and balance_a go together; give both, or neither")
        return self


class Bms:
    """It holds its choice of cells from one look to the next."""

    def __init__(self, settings: BmsSettings, cells: int) -> None:
        self._settings = settings
        self._supply_a: Floats = -np.pad(settings.supply_a, (0, cells - len(settings.supply_a)))
        self._balance_a: Floats = np.zeros(cells)

    def look(self, cell_v: Floats) -> None:
        """`cell_v` is without its own current, as it pauses to measure."""
        settings = self._settings
        high = (cell_v > settings.start_v) & (cell_v - cell_v.min() > settings.trigger_mv / 1000)
        self._balance_a = balance_a = np.zeros(len(cell_v))
        if settings.balance_a is None or not high.any():
            return
        if settings.balancer == "bleed":
            balance_a[high] = -settings.balance_a
        else:
            balance_a[cell_v.argmax()] = -settings.balance_a
            balance_a[cell_v.argmin()] = EFFICIENCY * settings.balance_a

    @property
    def balancing(self) -> Bools:
        return np.asarray(self._balance_a != 0)

    def current_a(self, time_s: float) -> Floats:
        on = self._settings.balancer != "active" or time_s % PERIOD_S < PERIOD_S / 2
        return self._supply_a + on * self._balance_a

    def charge_as(self, from_s: float, to_s: float) -> Floats:
        on_s = self._on_s(to_s) - self._on_s(from_s)
        return self._supply_a * (to_s - from_s) + self._balance_a * on_s

    def _on_s(self, time_s: float) -> float:
        if self._settings.balancer != "active":
            return time_s
        periods, rest_s = divmod(time_s, PERIOD_S)
        return periods * PERIOD_S / 2 + min(rest_s, PERIOD_S / 2)
