"""A home with solar panels. Each day begins at sunrise, and its load comes on at sunset."""

import math
from typing import Literal

import numpy as np
from pydantic import Field, PositiveInt

from drivers.arrays import Floats
from sim.plant.cells import Cells
from sim.plant.loads.guarded import Guarded, Regulator

SUN_H = 12
# Shares of a clear sky's current, drawn uniformly: one for the day, times one for each hour.
FAIR, CLOUDY, PASSING_CLOUD = (0.7, 1.0), (0.2, 0.35), (0.7, 1.0)


class Solar(Guarded):
    """`charge_a` flows at noon under a clear sky. Days count from 1."""

    shape: Literal["solar"]
    day_s: float = Field(default=86_400, ge=24, le=1e9)  # shorter for a compressed pack
    evening_h: float = Field(default=5, gt=0, le=24 - SUN_H)
    cloudy_days: tuple[PositiveInt, ...] = ()
    long_nights: tuple[PositiveInt, ...] = ()  # after these days the load stays on until sunrise

    def load_s(self, day: int) -> float:
        return (24 - SUN_H if day in self.long_nights else self.evening_h) * self.day_s / 24

    def source(self, weather: np.random.Generator) -> Regulator:
        return _Home(self, weather)


class _Home(Regulator):
    """A full pack takes no more that day, and an empty one gives no more that night."""

    def __init__(self, shape: Solar, weather: np.random.Generator) -> None:
        super().__init__()
        self._shape, self._weather = shape, weather
        self._day = 0
        self._sky = np.zeros(SUN_H)
        self._full = self._dark = False
        self._sunset_as: float | None = None  # while the load is on

    def _wanted_a(self, time_s: float, cells: Cells, others_a: Floats) -> float:
        shape = self._shape
        days, hour = divmod(24 * time_s / shape.day_s, 24)
        if self._sunset_as is not None:
            if time_s < self._until_s and not shape.is_empty(cells, others_a):
                return -shape.discharge_a
            self.discharges_as.append(self._sunset_as - self._before_as)
            self._sunset_as, self._until_s = None, math.inf
        if days >= self._day:
            self._dawn(int(days) + 1)
        if hour < SUN_H:
            return self._sun_a(hour, cells, others_a)
        if self._dark:
            return 0.0
        self._dark, self._sunset_as = True, self._before_as
        self._until_s = time_s + shape.load_s(self._day)
        return self._wanted_a(time_s, cells, others_a)

    def _dawn(self, day: int) -> None:
        share = self._weather.uniform(*(CLOUDY if day in self._shape.cloudy_days else FAIR))
        self._sky = share * self._weather.uniform(*PASSING_CLOUD, SUN_H)
        self._day, self._full, self._dark = day, False, False

    def _sun_a(self, hour: float, cells: Cells, others_a: Floats) -> float:
        accepted_a = None if self._full else self._shape.accepted_a(cells, others_a)
        self._full = accepted_a is None
        clear_a = self._shape.charge_a * math.sin(math.pi * hour / SUN_H)
        return min(accepted_a or 0.0, clear_a * float(self._sky[int(hour)]))
