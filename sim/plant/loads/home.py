"""A home behind an inverter and a BMS. The run begins at sunrise. Time here is the cells' own."""

import math
from collections.abc import Callable
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from drivers.arrays import Floats
from drivers.reductions import largest, smallest
from sim.plant.cells import Cells
from sim.plant.loads.guarded import Magnitude, Regulator
from sim.plant.loads.shape import Shape

DAY_S, SUN_S, ABSORB_S = 86_400.0, 43_200.0, 7200.0
# Each is the odds, and the share of the full current that is then drawn from uniformly.
DULL_DAY, CLOUD, APPLIANCE = (0.25, 0.1, 0.35), (0.3, 0.2, 0.6), (0.3, 0.1, 1.0)
CLOUD_S, APPLIANCE_S = 900.0, 1200.0  # the mean time between two draws
RELEASE_V = 0.1  # inside its limit, at which the BMS ends a cut-off


class Home(Shape):
    """Voltages are per cell. The inverter sees only their sum, and the BMS each of them."""

    shape: Literal["home"]
    charge_a: Magnitude  # at noon under a clear sky
    base_a: float = Field(ge=0, le=10_000)
    peak_a: float = Field(ge=0, le=10_000)
    absorb_v: PositiveFloat
    float_v: PositiveFloat
    top_v: PositiveFloat
    bottom_v: PositiveFloat

    @model_validator(mode="after")
    def _voltages_are_in_order(self) -> Self:
        if not self.bottom_v < self.float_v <= self.absorb_v <= self.top_v:
            raise ValueError("give bottom_v < float_v <= absorb_v <= top_v")
        return self

    def source(self, weather: np.random.Generator, speedup: float) -> Regulator:
        return _Inverter(self, weather, speedup)


class _Switching:
    """A share that is drawn anew at random moments, whatever the pack does."""

    def __init__(
        self,
        draw: tuple[float, float, float],
        otherwise: float,
        wait_s: Callable[[np.random.Generator], float],
        rng: np.random.Generator,
    ) -> None:
        self._draw, self._otherwise, self._wait_s, self._rng = draw, otherwise, wait_s, rng
        self._until_s, self._share = 0.0, otherwise

    def at(self, time_s: float) -> float:
        while time_s >= self._until_s:
            (odds, least, most), rng = self._draw, self._rng
            self._share = rng.uniform(least, most) if rng.random() < odds else self._otherwise
            self._until_s += self._wait_s(rng)
        return self._share


class _Inverter(Regulator):
    """A discharge is what the pack gave from sunset to sunrise."""

    def __init__(self, shape: Home, weather: np.random.Generator, speedup: float) -> None:
        super().__init__()
        self._shape, self._speedup = shape, speedup
        days, clouds, appliances = weather.spawn(3)
        self._day = _Switching(DULL_DAY, 1.0, lambda _: DAY_S, days)
        self._cloud = _Switching(CLOUD, 1.0, lambda rng: rng.exponential(CLOUD_S), clouds)
        self._appliance = _Switching(
            APPLIANCE, 0.0, lambda rng: rng.exponential(APPLIANCE_S), appliances
        )
        self._looked_s = self._absorbed_s = 0.0
        self._absorbing = self._charge_cut = self._load_cut = False
        self._sunset_as: float | None = None

    def _wanted_a(self, time_s: float, cells: Cells, others_a: Floats) -> float:
        shape, now_s = self._shape, time_s * self._speedup
        self._absorbed_s += self._absorbing * (now_s - self._looked_s)
        self._looked_s = now_s
        sun_a = self._sun_a(now_s)
        load_a = shape.base_a + shape.peak_a * self._appliance.at(now_s)

        open_v, ohm = cells.voltage_v(others_a), cells.r0_ohm
        floating = self._absorbed_s >= ABSORB_S
        held_v = len(open_v) * (shape.float_v if floating else shape.absorb_v)
        held_a = float((held_v - open_v.sum()) / ohm.sum())
        self._absorbing = held_a < sun_a - load_a
        wanted_a = max(min(held_a, sun_a - load_a), -load_a)

        cell_v = open_v + ohm * wanted_a
        if wanted_a > 0:
            self._charge_cut |= largest(cell_v) >= shape.top_v or largest(cells.soc) >= 1
            self._load_cut &= smallest(open_v) < shape.bottom_v + RELEASE_V
        else:
            self._load_cut |= smallest(cell_v) <= shape.bottom_v or smallest(cells.soc) <= 0
        cut = self._charge_cut if wanted_a > 0 else self._load_cut
        self._charge_cut &= largest(open_v) > shape.top_v - RELEASE_V or largest(cells.soc) >= 1
        return 0.0 if cut else wanted_a

    def _sun_a(self, now_s: float) -> float:
        if now_s % DAY_S >= SUN_S:
            if self._sunset_as is None:
                self._sunset_as = self._before_as
            return 0.0
        if self._sunset_as is not None:
            self.discharges_as.append(self._sunset_as - self._before_as)
            self._sunset_as, self._absorbed_s = None, 0.0
        clear_a = self._shape.charge_a * math.sin(math.pi * (now_s % DAY_S) / SUN_S)
        return clear_a * self._day.at(now_s) * self._cloud.at(now_s)
