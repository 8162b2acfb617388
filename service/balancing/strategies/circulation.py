"""Nguyen, La and Choi: in turn, charge the lowest cell and discharge the highest, 15 s each."""

from concurrent.futures import Executor

import numpy as np

from drivers.arrays import Floats
from service.balancing.settings import BalancingSettings
from service.balancing.strategies.one_converter import OneConverter
from service.balancing.strategy import View
from service.circuits.circuit import Circuit
from service.circuits.switch_matrix import SwitchMatrix

SLOT_S = 15.0


class Circulation(OneConverter):
    def __init__(self, circuit: Circuit, settings: BalancingSettings, background: Executor) -> None:
        super().__init__(circuit, settings, background)
        self._charging = False
        self._channel, self._level = 0, 0.0
        self._slot_end_s = -np.inf

    def levels(self, view: View) -> Floats:
        if self._slot_over(view):
            self._next_slot(view)
        return self.only(self._channel, self._level)

    def finished(self, view: View) -> bool:
        return self._slot_over(view) and view.on_target

    def _slot_over(self, view: View) -> bool:
        return view.time_s + view.cycle_s / 2 >= self._slot_end_s

    def _next_slot(self, view: View) -> None:
        mean = float(view.soc.mean())
        off_by = {True: mean - view.soc.min(), False: view.soc.max() - mean}
        self._charging = not self._charging
        if off_by[self._charging] <= view.width / 2:
            self._charging = not self._charging
        cell = int(view.soc.argmin() if self._charging else view.soc.argmax())
        self._channel = SwitchMatrix.channel(cell, self._charging)
        # In a small cell a whole slot would overshoot the mean, and the rule would never end.
        to_mean_s = off_by[self._charging] / self.soc_per_s(view, cell, self._charging)
        self._slot_end_s = view.time_s + min(SLOT_S, to_mean_s)
        self._level = min(1.0, to_mean_s / view.cycle_s)
