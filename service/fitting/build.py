"""From logs to a finished cell model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.arrays import Floats
from service.cells.model import CellModel
from service.cells.tables import ERROR, HYSTERESIS, OCV, RESISTANCES, ROOM_C, Tables
from service.errors import InputError
from service.fitting.cycles import charge_ah, without_drift
from service.fitting.evidence import Evidence
from service.fitting.knots import MIN_RISE_V, SOC_KNOTS
from service.fitting.placement import MIN_COVERAGE, anchor, locate
from service.fitting.regression import solve
from service.fitting.run import Run, is_slow
from service.logs.log import Log

_MIN_ROWS = 20
_CELL_V = (1.0, 5.0)
_CELL_C = (-60.0, 100.0)
_MISMATCH_V = 0.1  # a median error beyond this is another cell, not a poor fit


@dataclass(frozen=True)
class Fit:
    model: CellModel
    runs: list[Run]


def fit(
    logs: Sequence[Log],
    *,
    name: str = "cell",
    capacity_ah: float | None = None,
    min_v: float | None = None,
    max_v: float | None = None,
) -> CellModel:
    """The model that best explains these logs of one cell. Whatever is not given is worked out."""
    return replace(fit_runs(logs, capacity_ah, min_v, max_v).model, name=name)


def fit_runs(
    logs: Sequence[Log],
    capacity_ah: float | None = None,
    min_v: float | None = None,
    max_v: float | None = None,
) -> Fit:
    """The model, and the logs as it placed them."""
    if not logs:
        raise InputError("there is nothing to fit; give at least one log or OCV table")
    for log in logs:
        _check_log(log)
    kept, drifts = zip(*map(without_drift, sorted(logs, key=lambda log: log.name)), strict=True)
    anchors = anchor(kept, capacity_ah, max_v)
    runs, assumptions = list(anchors.runs), [*filter(None, drifts), *anchors.assumptions]
    model = _model(runs)
    # Slow logs go first: they sharpen the OCV against which the others are placed.
    for slow in (True, False):
        group = [log for log in anchors.loose if is_slow(log.current_a, model.capacity_ah) == slow]
        for log in group:
            run, assumption = locate(log, model)
            runs.append(run)
            assumptions.append(assumption)
        if group:
            model = _model(runs)
    _check_match(model, runs)

    if unheated := [log.name for log in logs if log.temperature_c is None]:
        assumptions.append(f"The cell is at {ROOM_C:.0f} °C in {', '.join(unheated)}.")
    model = replace(model, assumptions=(*assumptions, *model.assumptions))
    return Fit(_with_limits(model, min_v, max_v), runs)


def _check_log(log: Log) -> None:
    if len(log.time_s) < _MIN_ROWS:
        raise InputError(f"{log.name}: has {len(log.time_s)} rows; a fit needs {_MIN_ROWS} or more")
    if log.reference_soc is None and not charge_ah(log).any():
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


def _check_match(model: CellModel, runs: Sequence[Run]) -> None:
    def median_error_v(run: Run) -> float:
        errors_v = np.abs(run.predicted_v(model) - run.voltage_v)
        return float(np.median(errors_v[run.drawn_rows(1000)]))

    worst = max(runs, key=median_error_v)
    if (error_v := median_error_v(worst)) > _MISMATCH_V:
        raise InputError(
            f"{worst.name}: the best model is typically {1000 * error_v:.0f} mV off; "
            "check that all files are of one cell, and the sign and unit of the current"
        )


def _model(runs: Sequence[Run]) -> CellModel:
    evidence = Evidence.of(runs)
    low, high = evidence.soc
    if high - low < MIN_COVERAGE:
        raise InputError(
            f"{', '.join(run.name for run in runs)}: SOC only runs from {100 * low:.0f} to "
            f"{100 * high:.0f} %; add a log from full to empty, or an OCV table"
        )
    dynamics, temperature_c, fitted = solve(runs, evidence)
    values = _tidied(np.concatenate([fitted, np.zeros_like(fitted[:1])]))
    min_v, max_v = evidence.limits_v
    model = CellModel(
        name="cell",
        capacity_ah=_rounded(runs[0].capacity_ah, 5),
        min_v=min_v,
        max_v=max_v,
        tau1_s=_rounded(dynamics.tau1_s, 3),
        tau2_s=_rounded(dynamics.tau2_s, 3),
        hysteresis_rate=_rounded(dynamics.hysteresis_rate, 3),
        tables=Tables(SOC_KNOTS, temperature_c, values, dynamics.activation_k.round(-1)),
        assumptions=tuple(evidence.assumptions(temperature_c)),
    )
    values = values.copy()
    values[ERROR] = evidence.error_v(model, runs).round(4)
    return replace(model, tables=replace(model.tables, values=values))


def _tidied(values: Floats) -> Floats:
    """The drift with temperature must not undo the rise of the OCV. Idle digits go."""
    ramp_v = np.r_[0, np.cumsum(MIN_RISE_V)]
    values[OCV] = (np.maximum.accumulate(values[OCV] - ramp_v, axis=1) + ramp_v).round(5)
    values[HYSTERESIS] = np.maximum(values[HYSTERESIS], 0).round(5)
    values[RESISTANCES] = np.vectorize(_rounded)(values[RESISTANCES], 4)
    return values


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _with_limits(model: CellModel, min_v: float | None, max_v: float | None) -> CellModel:
    model = replace(model, min_v=min_v or model.min_v, max_v=max_v or model.max_v)
    middle_v = float(model.at(np.array(0.5), ROOM_C).ocv_v)
    if not model.min_v < middle_v < model.max_v:
        raise InputError(
            f"the half-charged cell rests at {middle_v:.2f} V, outside the limits of "
            f"{model.min_v:g} and {model.max_v:g} V; give the datasheet's --min-v and --max-v"
        )
    if min_v and max_v:
        return model
    assumption = (
        f"The voltage limits are {model.min_v:g} and {model.max_v:g} V. "
        "Check them against the datasheet, and give --min-v and --max-v."
    )
    return replace(model, assumptions=(*model.assumptions, assumption))
