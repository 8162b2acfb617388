"""How the plant's cells differ from each other and from their model."""

import numpy as np
from pydantic import Field

from drivers.arrays import Floats
from drivers.settings import Settings

_MONTH_S = 30 * 86_400.0


class ModelError(Settings):
    """How far the whole pack lies from the model: one draw for all cells, uniform within ±."""

    resistance_pct: float = Field(10.0, ge=0, lt=100)
    time_constant_pct: float = Field(20.0, ge=0, lt=100)
    hysteresis_pct: float = Field(10.0, ge=0, le=100)
    ocv_mv: float = Field(2.0, ge=0, le=100)  # the height of a smooth wave over SOC, of any phase


class CellSpread(Settings):
    """How far cells lie from each other, uniform within ±. The defaults are a matched pack."""

    capacity_pct: float = Field(1.0, ge=0, lt=100)
    resistance_pct: float = Field(10.0, ge=0, lt=100)
    ocv_mv: float = Field(0.3, ge=0, le=100)
    self_discharge_pct: float = Field(30.0, ge=0, le=100)  # of the rate below
    self_discharge_pct_per_month: float = Field(2.0, ge=0)
    model_error: ModelError = ModelError()

    def leak_a(self, capacity_ah: Floats, speedup: float, rng: np.random.Generator) -> Floats:
        per_s = self.self_discharge_pct_per_month / 100 / _MONTH_S * speedup
        return 3600 * capacity_ah * per_s * factors(self.self_discharge_pct, len(capacity_ah), rng)


EXACT = CellSpread(
    capacity_pct=0,
    resistance_pct=0,
    ocv_mv=0,
    self_discharge_pct=0,
    self_discharge_pct_per_month=0,
    model_error=ModelError(resistance_pct=0, time_constant_pct=0, hysteresis_pct=0, ocv_mv=0),
)


def factors(within_pct: float, count: int, rng: np.random.Generator) -> Floats:
    return 1 + within_pct / 100 * rng.uniform(-1, 1, count)
