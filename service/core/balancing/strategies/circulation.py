"""Nguyen, La and Choi: in turn, charge the lowest cell and discharge the highest, 15 s each."""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.strategies.one_converter import OneConverter
from service.core.balancing.strategy import View
from service.core.circuits.circuit import Circuit, own_channel
from service.core.jobs import Jobs

SLOT_S = 15.0


@dataclass(slots=True)
class Slot:
    charging: bool = False
    channel: int = 0
    level: float = 0.0
    end_s: float = -np.inf


class Circulation(OneConverter):
    memory: Slot

    def __init__(self, circuit: Circuit, settings: BalancingSettings, jobs: Jobs) -> None:
        super().__init__(circuit, settings, jobs)
        self.memory = Slot()

    def levels(self, view: View) -> Floats:
        if self._slot_over(view):
            self._next_slot(view)
        return self.only(self.memory.channel, self.memory.level)

    def finished(self, view: View) -> bool:
        return self._slot_over(view) and view.on_target

    def _slot_over(self, view: View) -> bool:
        return view.time_s + view.cycle_s / 2 >= self.memory.end_s

    def _next_slot(self, view: View) -> None:
        memory = self.memory
        mean = float(view.soc.mean())
        off_by = {True: mean - view.soc.min(), False: view.soc.max() - mean}
        memory.charging = not memory.charging
        if off_by[memory.charging] <= view.width / 2:
            memory.charging = not memory.charging
        cell = int(view.soc.argmin() if memory.charging else view.soc.argmax())
        memory.channel = own_channel(cell, memory.charging)
        # In a small cell a whole slot would overshoot the mean, and the rule would never end.
        to_mean_s = off_by[memory.charging] / self.soc_per_s(view, cell, memory.charging)
        memory.end_s = view.time_s + min(SLOT_S, to_mean_s)
        memory.level = min(1.0, to_mean_s / view.cycle_s)
