"""Chooses among settings of the filter's constants by leaving each measured run out in turn."""

from unittest.mock import patch

import numpy as np

from service.core import tuning
from tests.accuracy.measured import SETTLING_S, score, started_late, with_offset

CANDIDATES = [{"SAG_ERROR": share} for share in (0.0, 0.2, 0.4)]
WEIGHTS = 1, 1 / 3  # a blind start errs about three times as much


def rmse_pct(runs, candidate):
    """By run: from full with 25 mA added, and blind from 60 %."""
    with patch.multiple(tuning, **candidate):
        return [
            (
                score(with_offset(log), model).rmse_pct,
                score(started_late(log), model, SETTLING_S).rmse_pct,
            )
            for _, log, model in runs
        ]


def left_out(table):
    """Each run's RMSEs under the candidate that the other runs choose, and the choice of all."""
    cost = np.array(table) @ WEIGHTS
    chosen = (cost.sum(axis=1, keepdims=True) - cost).argmin(axis=0)
    return np.array(table)[chosen, range(len(chosen))], CANDIDATES[cost.sum(axis=1).argmin()]
