"""Logs, load profiles and OCV tables, in the project's units and sign."""

from pathlib import Path

import numpy as np

from drivers.arrays import Floats
from service.errors import InputError
from service.logs.log import Log
from service.logs.options import ReadOptions


def read_log(path: Path | str, options: ReadOptions | None = None) -> Log:
    columns = _columns(path, "time_s", "current_a", "voltage_v")
    return Log(
        Path(path).name,
        columns["time_s"] - columns["time_s"][0],
        columns["current_a"],
        columns["voltage_v"],
        columns.get("temperature_c"),
        columns.get("soc_ref"),
    )


def read_load(path: Path | str, options: ReadOptions | None = None) -> tuple[Floats, Floats]:
    """Time in seconds and current in amperes."""
    columns = _columns(path, "time_s", "current_a")
    return columns["time_s"] - columns["time_s"][0], columns["current_a"]


def read_ocv_table(
    path: Path | str, options: ReadOptions | None = None
) -> tuple[Floats, Floats] | None:
    """Rising SOC (0 to 1) and its open-circuit voltage, or None if the file is a log."""
    if "time_s" in _columns(path):
        return None
    columns = _columns(path, "soc", "ocv_v")
    order = np.argsort(columns["soc"])
    return columns["soc"][order], columns["ocv_v"][order]


def _columns(path: Path | str, *required: str) -> dict[str, Floats]:
    try:
        names = np.loadtxt(path, delimiter=",", dtype=str, max_rows=1).tolist()
        values = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from error
    if missing := [name for name in required if name not in names]:
        raise InputError(f"{path}: add the columns {', '.join(missing)}")
    return dict(zip(names, values, strict=True))
