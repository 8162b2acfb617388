"""A cell as an equivalent circuit. With current i positive when charging:

    v = ocv + hysteresis * h + r0 * i + v1 + v2
    dvk/dt = (rk * i - vk) / tauk                       for the two RC pairs
    dh = hysteresis_rate * |dsoc| * (sign(i) - h)       h runs from -1 to 1

SOC runs from 0 to 1 inside the program.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats
from service.core import tuning
from service.core.cells.tables import RESISTANCES, ROOM_C, Tables

PLATEAU_SOC = 0.03  # where hysteresis alone is worth this much, a voltage does not place a cell
LEAST_BLUR_V = 0.005  # for a model without hysteresis
KNEE_SLOPE_V, KNEE_WIDTH = 1.5, 0.02


class Parameters(NamedTuple):
    """The circuit's values, each shaped like the SOC that was asked for."""

    ocv_v: Floats
    ocv_slope_v: Floats  # per unit of SOC
    hysteresis_v: Floats
    r0_ohm: Floats
    r1_ohm: Floats
    r2_ohm: Floats
    error_v: Floats  # RMS voltage error that the fit left near this SOC and temperature


@dataclass(frozen=True)
class Coverage:
    """What stands behind a model that no laboratory measured: a family's guess, or a learnt one."""

    family: str
    low_soc: float  # the pack has shown the curve between these two; they are equal for a guess
    high_soc: float
    # No voltage shows how far the curve is from the true empty and full. These errors remain.
    soc_sigma: tuple[float, float, float]  # at 0, 50 and 100 %
    capacity_sigma: float

    @property
    def span(self) -> float:
        return self.high_soc - self.low_soc


@dataclass(frozen=True)
class CellModel:
    name: str
    capacity_ah: float
    min_v: float
    max_v: float
    tau1_s: float
    tau2_s: float
    hysteresis_rate: float
    tables: Tables = field(repr=False)
    credit: str = ""
    assumptions: tuple[str, ...] = ()  # what the data behind the model did not show
    coverage: Coverage | None = None  # None for a preset or a cell file

    def __deepcopy__(self, memo: object) -> "CellModel":
        return self  # nothing writes to it, and its look-up grid is large

    @property
    def guessed(self) -> bool:
        return self.coverage is not None and not self.coverage.span

    @property
    def learnt(self) -> bool:
        return self.coverage is not None and self.coverage.span > 0

    def at(self, soc: Floats, temperature_c: Floats | float) -> Parameters:
        """An unknown temperature counts as 25 °C; an unknown SOC gives unknown values."""
        values, slope_v = self.tables.look_up(soc, temperature_c)
        return Parameters(values[0], slope_v, values[1], values[2], values[3], values[4], values[5])

    def at_rest(self, current_a: float) -> bool:
        """The one definition of rest. An unknown current is no rest."""
        return abs(current_a) < tuning.REST_C_RATE * self.capacity_ah

    def rest_v(self, soc: Floats) -> Floats:
        """The OCV at 25 °C, which is far quicker to find than all of `at`."""
        return np.asarray(np.interp(soc, *self.tables.room_curve))

    def soc_at(self, rest_v: Floats, h: float = 0.0) -> Floats:
        """The SOC, within 0 to 1, at which a cell rests at this voltage at 25 °C."""
        ocv_v, hysteresis_v = self._at_knots
        curve_v = np.maximum.accumulate(ocv_v + h * hysteresis_v)
        return np.asarray(np.interp(rest_v, curve_v, self.tables.soc))

    @cached_property
    def _at_knots(self) -> tuple[Floats, Floats]:
        circuit = self.at(self.tables.soc, ROOM_C)
        return circuit.ocv_v, circuit.hysteresis_v

    @cached_property
    def has_plateau(self) -> bool:
        return bool(self.on_plateau(np.array([0.5]))[0])

    @cached_property
    def knee_soc(self) -> float:
        """Below this, the voltage has been seen to fall off toward empty; 0 if it has not."""
        if not (self.coverage and self.learnt):
            return 0.0
        soc = np.arange(self.coverage.low_soc, 0.5, 0.005)
        steep = self.rest_v(soc + KNEE_WIDTH) - self.rest_v(soc) > KNEE_SLOPE_V * KNEE_WIDTH
        return float((soc[steep] + KNEE_WIDTH).max(initial=0.0))

    def on_plateau(self, soc: Floats) -> Bools:
        below_v, above_v = self.rest_v(np.array([soc - 0.05, soc + 0.05]))
        blur_v = np.maximum(self.at(soc, np.nan).hysteresis_v, LEAST_BLUR_V)
        flat: Bools = blur_v > PLATEAU_SOC * (above_v - below_v) / 0.1
        return flat

    def scaled(self, capacity_ah: float) -> "CellModel":
        """The same chemistry in another size: resistance falls as capacity grows."""
        values = self.tables.values.copy()
        values[RESISTANCES] *= self.capacity_ah / capacity_ah
        return replace(self.with_values(values), capacity_ah=capacity_ah)

    def with_values(self, values: Floats) -> "CellModel":
        """Other tables, at the same SOCs and temperatures."""
        return replace(self, tables=replace(self.tables, values=values))
