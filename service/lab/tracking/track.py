"""The daemon's estimator, run over one cell's log."""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from service.core.cells.model import CellModel
from service.core.estimation.estimator import Estimator
from service.core.estimation.interface import Estimate, Sample
from service.core.estimation.settings import EstimatorSettings
from service.lab.logfiles.log import Log

GIVEN_SOC_SIGMA = 0.02  # an SOC typed by a person is good to a point or two
AS_MODELLED = EstimatorSettings(capacity_spread_pct=0, resistance_spread_pct=0)


@dataclass(frozen=True)
class Track:
    """The estimate at each row of a log, and all that was known at the last."""

    soc: Floats
    sigma: Floats
    final: Estimate
    refutations: int


def replay_log(
    log: Log, model: CellModel, initial_soc: float | None = None, labelled: bool = False
) -> Track:
    """`labelled` says that the model's capacity was read off a label, and not measured."""
    settings = EstimatorSettings() if labelled else AS_MODELLED
    estimator = Estimator(model, np.array([model.capacity_ah]), settings)
    if initial_soc is not None:
        estimator.set_soc(np.array([initial_soc]), GIVEN_SOC_SIGMA)
    rows = len(log.time_s)
    temperature_c = np.full(rows, np.nan) if log.temperature_c is None else log.temperature_c
    intervals_s = np.diff(log.time_s, prepend=log.time_s[0])
    no_balancing = np.zeros(1)
    soc, sigma = np.empty(rows), np.empty(rows)
    for row in range(rows):
        current_a = float(log.current_a[row])  # NaN across a gap, as while a sensor is lost
        estimate = estimator.update(
            Sample(
                interval_s=float(intervals_s[row]),
                mean_pack_a=current_a,
                mean_balance_a=no_balancing,
                pack_a=current_a,
                balance_a=no_balancing,
                cell_v=log.voltage_v[row : row + 1],
                temperature_c=temperature_c[row : row + 1],
            )
        )
        soc[row], sigma[row] = estimate.soc[0], estimate.sigma[0]
    return Track(soc, sigma, estimate, estimator.refutations)
