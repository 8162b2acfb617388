"""A scenario's [plant] table: the truth that the daemon is not told."""

from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from drivers.settings import Settings
from service.core.commands import Percent
from service.daemon.pack import ONE_OR_EACH, Capacities, CellName
from service.files.errors import missing
from sim.plant.bms import BmsSettings
from sim.plant.cells import CellSpread

if TYPE_CHECKING:
    from sim.plant.cells.electrochemistry import Electrochemistry

Factors = Annotated[tuple[Annotated[float, Field(ge=0.01, le=100)], ...], ONE_OR_EACH]
Temperatures = Annotated[tuple[Annotated[float, Field(ge=-40, le=80)], ...], ONE_OR_EACH]


class PlantSettings(Settings):
    soc_pct: tuple[Percent, ...]
    soc_known: bool = False  # the daemon starts from these SOCs, as from restored state
    cell: CellName | None = None  # the real model, if not that of [pack]
    physics: str | None = None  # a PyBaMM parameter set, in place of any such model
    # Each has one value for all cells, or one each.
    capacity_ah: Capacities | None = None  # no spread is added to these
    resistance_scale: Factors = (1.0,)
    ambient_c: Temperatures = (25.0,)
    spread: CellSpread = CellSpread()
    lead_mohm: float = Field(default=10.0, ge=0, le=200)  # each shared sense lead, within ±20 %
    tolerance_pct: float = Field(default=0.5, ge=0, le=20)  # the equalizer's parts and sensors, ±
    dead_time_s: float = Field(default=0.03, ge=0, le=0.2)  # of a relay matrix
    report_period_s: float = Field(default=0.1, ge=0.01, le=1)  # boards and current sensor
    enable_line: bool = True
    voltage_noise_mv: float = Field(default=0.1, ge=0, le=50)  # rms
    voltage_offset_mv: float = Field(default=0.3, ge=0, le=50)  # rms over the channels
    current_noise_a: float = Field(default=0.002, ge=0, le=50)  # rms
    current_offset_a: float = Field(default=0.002, ge=-50, le=50)
    current_lag_s: float = Field(default=0.0, ge=0, le=60)
    fade_pct_per_day: float = Field(default=0.0, ge=0, le=10)  # in the cells' own time
    bms: BmsSettings | None = None

    @model_validator(mode="after")
    def _one_kind_of_cell(self) -> Self:
        if self.cell and self.physics:
            raise ValueError("cell and physics both name the real cell; keep one")
        return self

    @property
    def chemistry(self) -> "Electrochemistry | None":
        if self.physics is None:
            return None
        try:
            from sim.plant.cells.electrochemistry import electrochemistry
        except ModuleNotFoundError as error:
            raise ValueError(f"physics: {missing(error.name, 'physics')}") from None
        return electrochemistry(self.physics)
