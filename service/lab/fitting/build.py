"""From logs to a finished cell model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.arrays import Floats
from service.core.cells.model import CellModel
from service.core.cells.tables import ERROR, HYSTERESIS, OCV, RESISTANCES, ROOM_C, Tables
from service.files.errors import InputError
from service.lab.fitting.checks import check_log, check_match
from service.lab.fitting.cycles import without_drift
from service.lab.fitting.evidence import Evidence
from service.lab.fitting.gaps import bridged
from service.lab.fitting.knots import MIN_RISE_V, SOC_KNOTS
from service.lab.fitting.placement import MIN_COVERAGE, anchor, locate
from service.lab.fitting.regression import solve
from service.lab.fitting.run import Run, is_slow
from service.lab.logfiles.log import Log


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
    whole, guesses = zip(*map(bridged, sorted(logs, key=lambda log: log.name)), strict=True)
    for log in whole:
        check_log(log)
    kept, drifts = zip(*map(without_drift, whole), strict=True)
    anchors = anchor(kept, capacity_ah, max_v)
    runs, assumptions = list(anchors.runs), [*filter(None, guesses + drifts), *anchors.assumptions]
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
    check_match(model, runs)

    if unheated := [log.name for log in logs if log.temperature_c is None]:
        assumptions.append(f"The cell is at {ROOM_C:.0f} °C in {', '.join(unheated)}.")
    model = replace(model, assumptions=(*assumptions, *model.assumptions))
    return Fit(_with_limits(model, min_v, max_v), runs)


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
    return model.with_values(values)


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
