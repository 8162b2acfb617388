"""A cell model as plain data, with one table for each temperature. Cell files and state hold it."""

from typing import Annotated, Final, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from drivers.settings import Settings
from service.core.cells.model import CellModel
from service.core.cells.tables import Tables

VERSION: Final = 1

_SCALARS = (
    *("name", "credit", "assumptions", "capacity_ah", "min_v", "max_v"),
    *("tau1_s", "tau2_s", "hysteresis_rate"),
)


_Volts = Annotated[float, Field(gt=0, le=5)]
_Activation = Annotated[float, Field(ge=0, le=15_000)]


class _Row(NamedTuple):
    soc_pct: float
    ocv_v: _Volts
    hysteresis_v: Annotated[float, Field(ge=0, le=1)]
    r0_ohm: PositiveFloat
    r1_ohm: PositiveFloat
    r2_ohm: PositiveFloat
    error_v: _Volts


class _Table(Settings):
    temperature_c: float = Field(ge=-60, le=100)
    rows: list[_Row] = Field(min_length=2, fail_fast=True)

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if (self.rows[0].soc_pct, self.rows[-1].soc_pct) != (0, 100):
            raise ValueError("soc_pct must start at 0 and end at 100")
        for before, row in zip(self.rows, self.rows[1:], strict=False):
            if row.soc_pct <= before.soc_pct or row.ocv_v <= before.ocv_v:
                raise ValueError(
                    f"soc_pct and ocv_v must rise from row to row; correct {row.soc_pct:g} %"
                )
        return self


class CellDocument(Settings):
    version: Literal[1]
    name: str
    credit: str = ""
    assumptions: tuple[str, ...] = Field(default=(), fail_fast=True)
    capacity_ah: PositiveFloat
    min_v: _Volts
    max_v: _Volts
    tau1_s: PositiveFloat
    tau2_s: PositiveFloat
    hysteresis_rate: PositiveFloat
    activation_k: tuple[_Activation, _Activation, _Activation]
    columns: tuple[str, ...] = Field(fail_fast=True)
    tables: list[_Table] = Field(min_length=1, fail_fast=True)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_v >= self.max_v:
            raise ValueError("min_v must be below max_v")
        if self.columns != _Row._fields:
            raise ValueError(f"columns must be {', '.join(_Row._fields)}, in that order")
        if np.any(np.diff([table.temperature_c for table in self.tables]) <= 0):
            raise ValueError("tables must go from cold to warm, one for each temperature")
        if len({tuple(row.soc_pct for row in table.rows) for table in self.tables}) > 1:
            raise ValueError("every table must have the same soc_pct values")
        return self

    @classmethod
    def of(cls, model: CellModel) -> Self:
        tables = model.tables
        soc_pct = np.round(100 * tables.soc, 6)
        return cls(
            version=VERSION,
            activation_k=tables.activation_k.tolist(),
            columns=_Row._fields,
            tables=[
                _Table(temperature_c=temperature_c, rows=np.vstack([soc_pct, values]).T.tolist())
                for temperature_c, values in zip(
                    tables.temperature_c, tables.values.swapaxes(0, 1), strict=True
                )
            ],
            **{key: getattr(model, key) for key in _SCALARS},
        )

    def cell(self) -> CellModel:
        columns = np.array([table.rows for table in self.tables]).transpose(2, 0, 1)
        tables = Tables(
            soc=columns[0, 0] / 100,
            temperature_c=np.array([table.temperature_c for table in self.tables]),
            values=columns[1:],
            activation_k=np.array(self.activation_k),
        )
        return CellModel(tables=tables, **{key: getattr(self, key) for key in _SCALARS})
