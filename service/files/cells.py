"""The cell file: versioned JSON with one table for each temperature, a row to a line."""

import json
import re
from functools import cache
from pathlib import Path
from typing import Annotated, Final, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PositiveFloat, ValidationError, model_validator

from drivers.settings import Settings
from service.core.cells.families import FAMILIES, family
from service.core.cells.model import CellModel
from service.core.cells.tables import Tables
from service.files.errors import InputError
from service.files.outputs import replacing

_PRESET_DIRECTORY = Path(__file__).with_name("presets")
PRESETS = tuple(sorted(path.stem for path in _PRESET_DIRECTORY.glob("*.json")))
NAMED_CELLS = (*FAMILIES, *PRESETS)

_VERSION: Final = 1
_MAX_BYTES = 5_000_000  # a fitted file has about 20 kB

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


class _CellFile(Settings):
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


_SCALARS = (
    *("name", "credit", "assumptions", "capacity_ah", "min_v", "max_v"),
    *("tau1_s", "tau2_s", "hysteresis_rate"),
)


def load_cell(
    name_or_path: str | Path, min_v: float | None = None, max_v: float | None = None
) -> CellModel:
    """A family or a preset by its name, or a cell file. The family `other` needs the limits."""
    if name_or_path in FAMILIES:
        return family(str(name_or_path), min_v, max_v)
    if name_or_path in PRESETS:
        return _preset(str(name_or_path))
    return _read(Path(name_or_path))


def save_cell(model: CellModel, path: Path) -> None:
    text = _to_file(model).model_dump_json(indent=2)
    text = re.sub(r"\[\n[-+.,\de\s]+\]", lambda row: f"[{' '.join(row[0][1:-1].split())}]", text)
    with replacing(path) as file:
        file.write(f"{text}\n".encode())


@cache
def _preset(name: str) -> CellModel:
    return _read(_PRESET_DIRECTORY / f"{name}.json")


def _read(path: Path) -> CellModel:
    remedy = (
        f"name a family or a preset ({', '.join(NAMED_CELLS)}), or a file from `cellbalance fit`"
    )
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
        if len(content) > _MAX_BYTES:
            raise InputError(f"{path}: is past the limit of {_MAX_BYTES // 10**6} MB; {remedy}")
        data = json.loads(content)
        version = data.get("version") if isinstance(data, dict) else None
        if isinstance(version, int) and version > _VERSION:
            raise InputError(
                f"{path}: is a cell file of version {version!r}, and this program reads version "
                f"{_VERSION}; upgrade cellbalance, or fit the cell again"
            )
        return _to_model(_CellFile.model_validate(data))
    except OSError as error:
        raise InputError(f"{path}: cannot read the cell ({error.strerror}); {remedy}") from error
    except ValidationError as error:
        # A misspelt key explains the missing one.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        key = ".".join(map(str, first["loc"]))
        problem = first["msg"].removeprefix("Value error, ")
        if first["type"] == "literal_error":
            problem += f", not {json.dumps(first['input']):.40}"
        where = f"{path}: {key}" if key else path
        raise InputError(f"{where}: {problem}. Correct it, or {remedy}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not JSON ({error}). Correct it, or {remedy}") from error


def _to_model(file: _CellFile) -> CellModel:
    columns = np.array([table.rows for table in file.tables]).transpose(2, 0, 1)
    tables = Tables(
        soc=columns[0, 0] / 100,
        temperature_c=np.array([table.temperature_c for table in file.tables]),
        values=columns[1:],
        activation_k=np.array(file.activation_k),
    )
    return CellModel(tables=tables, **{key: getattr(file, key) for key in _SCALARS})


def _to_file(model: CellModel) -> _CellFile:
    tables = model.tables
    soc_pct = np.round(100 * tables.soc, 6)
    return _CellFile(
        version=_VERSION,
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
