"""The [limits] table."""

from dataclasses import dataclass
from typing import Self

from pydantic import Field

from drivers.settings import Settings
from service.core.cells.model import CellModel

# Datasheets for one chemistry differ by this much; more means the wrong chemistry's limits.
ABOVE_MODEL_V = 0.1
BELOW_MODEL_V = 0.2
BELOW_FAMILY_V = 0.5  # its own lower limit is that of its most delicate make


class LimitSettings(Settings):
    charge_a: float = Field(gt=0)  # per cell: the load plus the equalizer's peaks
    discharge_a: float = Field(gt=0)
    max_cell_v: float | None = None  # the cell model's if not given
    min_cell_v: float | None = None
    max_c: float = Field(default=55.0, le=80)
    min_c: float = Field(default=0.0, ge=-40)  # balancing charges cells, and cold cells plate
    stale_s: float = Field(default=0.5, gt=0, le=86_400)  # the config knows how long it may be


@dataclass(frozen=True, slots=True)
class Limits:
    charge_a: float
    discharge_a: float
    max_cell_v: float
    min_cell_v: float
    max_c: float
    min_c: float
    stale_s: float

    @classmethod
    def of(cls, settings: LimitSettings, model: CellModel) -> Self:
        defaults = {"max_cell_v": model.max_v, "min_cell_v": model.min_v}
        limits = cls(**defaults | settings.model_dump(exclude_none=True))
        lowest_v = model.min_v - (BELOW_FAMILY_V if model.guessed else BELOW_MODEL_V)
        highest_v = model.max_v + ABOVE_MODEL_V
        if not lowest_v <= limits.min_cell_v < limits.max_cell_v <= highest_v + 1e-9:
            raise ValueError(
                f"min_cell_v must be below max_cell_v, and both within {lowest_v:.2f} to "
                f"{highest_v:.2f} V for {model.name}; correct them, or name the right cell"
            )
        if limits.min_c >= limits.max_c:
            raise ValueError("min_c must be below max_c")
        return limits
