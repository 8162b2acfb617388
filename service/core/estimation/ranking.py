"""Gathers the proofs of which cells lead, for the kind of curve in use."""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere
from service.core.estimation.charge_lag import ChargeLag
from service.core.estimation.knee_order import EMPTY, FULL, KneeOrder
from service.core.estimation.observation import Voltages


@dataclass(frozen=True, slots=True)
class Ranking:
    knees: tuple[KneeOrder, ...] = ()
    lag: ChargeLag | None = None

    @property
    def apart(self) -> Floats | None:
        """`Order.apart` at empty and at full, if anything is proven."""
        ends = [knee.apart for knee in self.knees]
        if self.lag:
            ends = [np.zeros_like(self.lag.given), self.lag.order.apart]
        return np.array(ends) if any(map(anywhere, ends)) else None

    def after(self, voltages: Voltages, weight: Floats, tried: bool) -> "Ranking":
        """Once a change of the load has `tried` the resistances, the filter sees a lag itself."""
        cells = len(voltages.window.read)
        if not voltages.model.has_plateau:
            lag = None if tried else (self.lag or ChargeLag.blank(cells)).after(voltages)
            return Ranking(lag=lag)
        knees = self.knees or (KneeOrder.blank(EMPTY, cells), KneeOrder.blank(FULL, cells))
        return Ranking(tuple(knee.after(voltages, weight) for knee in knees))
