"""Refusals of data that would give a false model."""

from collections.abc import Sequence

import numpy as np

from service.core.cells.model import CellModel
from service.files.errors import InputError
from service.lab.fitting.run import Run
from service.lab.logfiles.log import Log

_MIN_ROWS = 20
_CELL_V = (1.0, 5.0)
_CELL_C = (-60.0, 100.0)
_MISMATCH_V = 0.1  # a median error beyond this is another cell, not a poor fit


def check_log(log: Log) -> None:
    if len(log.time_s) < _MIN_ROWS:
        raise InputError(f"{log.name}: has {len(log.time_s)} rows; a fit needs {_MIN_ROWS} or more")
    if log.reference_soc is None and not log.current_a[1:].any():
        raise InputError(f"{log.name}: no current flows; leave it out, or check --column current=")
    ranges = (
        ("voltage", log.voltage_v, _CELL_V, "V"),
        ("temperature", log.temperature_c, _CELL_C, "°C"),
    )
    for quantity, values, (low, high), unit in ranges:
        if (
            values is not None
            and (odd := np.flatnonzero(~((low <= values) & (values <= high)))).size
        ):
            raise InputError(
                f"{log.name}: the {quantity} is {values[odd[0]]:g} {unit} at "
                f"{log.time_s[odd[0]]:.0f} s, outside the {low:g} to {high:g} {unit} of a whole "
                f"lithium cell; remove such rows, or check --column {quantity}= and --unit"
            )


def check_match(model: CellModel, runs: Sequence[Run]) -> None:
    def median_error_v(run: Run) -> float:
        errors_v = np.abs(run.predicted_v(model) - run.voltage_v)
        return float(np.median(errors_v[run.drawn_rows(1000)]))

    worst = max(runs, key=median_error_v)
    if (error_v := median_error_v(worst)) > _MISMATCH_V:
        raise InputError(
            f"{worst.name}: the best model is typically {1000 * error_v:.0f} mV off; "
            "check that all files are of one cell, and the sign and unit of the current"
        )
