"""The [pack] table: which cells there are."""

import re
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator

from drivers.arrays import Floats
from drivers.settings import Settings
from service.core.cells.families import FAMILIES
from service.core.cells.model import CellModel
from service.core.commands import Percent
from service.core.safety.limits import LimitSettings
from service.files.cells import NAMED_CELLS, load_cell
from service.files.errors import InputError
from service.files.paths import beside_file


def _name_or_file(cell: str, info: ValidationInfo) -> str:
    if cell in NAMED_CELLS:
        return cell
    if not (path := beside_file(Path(cell), info)).is_file():
        raise ValueError(f"{cell!r} is no file, family or preset ({', '.join(NAMED_CELLS)})")
    return str(path)


ONE_OR_EACH = BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
Capacities = Annotated[tuple[Annotated[float, Field(ge=0.001, le=10_000)], ...], ONE_OR_EACH]
CellName = Annotated[str, AfterValidator(_name_or_file)]


class PackSettings(Settings):
    name: str = "pack"
    former_name: str | None = None  # only the owner can tell a renamed pack from another
    cell: CellName  # a family, a preset or a cell file
    capacity_ah: Capacities | None = None  # one for all cells, or one each
    time_compression: float = Field(default=1.0, ge=1, le=1000)
    initial_soc_pct: tuple[Percent, ...] | None = None  # used only while no state is saved

    @field_validator("name")
    @classmethod
    def _safe_in_a_topic(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
            raise ValueError(
                f"{name!r} would be part of MQTT topics; use up to 64 letters, digits, - and _, "
                "beginning with a letter or digit"
            )
        return name

    def model_and_capacities(self, cells: int, limits: LimitSettings) -> tuple[CellModel, Floats]:
        """The model of a mean cell, and each cell's nominal capacity by the clock."""
        if self.cell in FAMILIES and not self.capacity_ah:
            raise ValueError(f"cell = {self.cell!r} needs capacity_ah; give the label's")
        try:
            model = load_cell(self.cell, limits.min_cell_v, limits.max_cell_v)
        except InputError as error:
            raise ValueError(f"cell: {error}") from None
        except ValueError as error:
            raise ValueError(f"cell: {error}; give min_cell_v and max_cell_v in [limits]") from None
        given = self.capacity_ah or (model.capacity_ah / self.time_compression,)
        if len(given) not in (1, cells):
            raise ValueError(f"capacity_ah has {len(given)} values; give one, or {cells}")
        if self.initial_soc_pct is not None and len(self.initial_soc_pct) != cells:
            raise ValueError(f"initial_soc_pct needs {cells} values, one for each cell")
        capacity_ah = np.full(cells, given)
        return model.scaled(float(capacity_ah.mean()) * self.time_compression), capacity_ah
