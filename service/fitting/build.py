"""From logs to a finished cell model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drivers.arrays import Floats
from service.cells.model import CellModel
from service.cells.tables import ERROR, Tables
from service.fitting import regression
from service.fitting.placement import place
from service.fitting.regression import MIN_SLOPE_V, SOC_KNOTS, hats
from service.fitting.run import Run
from service.logs.log import Log


def fit(
    logs: Sequence[Log],
    *,
    name: str = "cell",
    capacity_ah: float,
    min_v: float,
    max_v: float,
    credit: str = "",
) -> CellModel:
    runs = [
        place(log, log.reference_soc, capacity_ah) for log in logs if log.reference_soc is not None
    ]
    solution = regression.solve(runs, 0.02 if max_v < 3.8 else 0.005)
    values = np.concatenate([solution.values, np.ones_like(solution.values[:1])])
    ramp_v = MIN_SLOPE_V * SOC_KNOTS
    values[0] = np.maximum.accumulate(values[0] - ramp_v, axis=1) + ramp_v
    values[1] = np.maximum(values[1], 0)
    dynamics = solution.dynamics
    tables = Tables(SOC_KNOTS, solution.temperature_c, values, dynamics.activation_k.round())
    model = CellModel(
        name,
        capacity_ah,
        min_v,
        max_v,
        round(dynamics.tau1_s, 1),
        round(dynamics.tau2_s, 1),
        round(dynamics.hysteresis_rate, 1),
        tables,
        credit,
    )
    values[ERROR] = _error_table(model, runs)
    return replace(model, tables=replace(tables, values=values.round(6)))


def _error_table(model: CellModel, runs: Sequence[Run]) -> Floats:
    coarse = regression.COARSE_KNOTS
    squares, weights = np.zeros((2, len(model.tables.temperature_c), len(coarse)))
    for run in runs:
        by_node = (
            hats(run.temperature_c, model.tables.temperature_c).T
            * run.share
            * (0.1 if run.slow else 1)
        )
        by_soc = hats(run.soc, coarse)
        squares += by_node * (run.predicted_v(model) - run.voltage_v) ** 2 @ by_soc
        weights += by_node @ by_soc
    return np.asarray(
        np.sqrt((squares + 1e-5 * 0.05**2) / (weights + 1e-5)) @ hats(SOC_KNOTS, coarse).T
    )
