"""The one account of charge moved, which is saved with the state.

Whatever needs to know how much has moved since some moment keeps that moment's account, and takes
the difference. `diagnosis/allowance.py` caps such differences. Charge is in shares of the label.
"""

import math
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from drivers.arrays import Floats
from drivers.reductions import anywhere, mean_of
from service.core.estimation.interface import Sample


class Totals(BaseModel):
    """An account as it is saved."""

    model_config = ConfigDict(allow_inf_nan=False)

    given_ah: list[float]
    loss_wh: float


class Account(NamedTuple):
    given: Floats  # to each cell by the equalizer, net
    loss_ws: float = 0.0  # in the equalizer
    load: float = 0.0  # these three start again with the daemon
    time_s: float = 0.0
    uncounted_s: float = 0.0  # in which the load was not known

    @staticmethod
    def of(totals: Totals, label_ah: Floats) -> "Account":
        return Account(np.array(totals.given_ah) / label_ah, 3600 * totals.loss_wh)

    def totals(self, label_ah: Floats) -> Totals:
        given_ah = (self.given * label_ah).round(6).tolist()
        return Totals(given_ah=given_ah, loss_wh=round(self.loss_ws / 3600, 6))

    def after(
        self, sample: Sample, label_ah: Floats, lost_ws: float = 0.0, sensed: bool = True
    ) -> "Account":
        given, loss_ws, load, time_s, uncounted_s = self
        hours = sample.interval_s / 3600
        if anywhere(sample.mean_balance_a):
            given = given + sample.mean_balance_a * hours / label_ah
        if sensed and math.isfinite(sample.mean_pack_a) and not sample.unseen_a:
            load += sample.mean_pack_a * hours / mean_of(label_ah)
        else:
            uncounted_s += sample.interval_s
        loss_ws += lost_ws if math.isfinite(lost_ws) else 0.0
        return Account(given, loss_ws, load, time_s + sample.interval_s, uncounted_s)

    def since(self, earlier: "Account") -> "Account":
        return Account._make(now - then for now, then in zip(self, earlier, strict=True))  # type: ignore[operator]
