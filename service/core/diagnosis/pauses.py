"""Pauses the equalizer now and then, where its own current hides the cells' voltages.

Without that, such a cell would go by counting alone for a whole run, and no check could fail.
"""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, largest
from service.core.estimation.interface import Health, Sample

FIRST_SOC, MOST_SOC = 0.003, 0.05  # that a cell may be moved unseen
GROWTH = 2.5  # with each pause, until a cell surprises the estimator
LONGEST_CYCLES = 6


@dataclass(slots=True)
class PauseMemory:
    unseen: Floats  # SOC moved since each cell's last voltage
    allowed: float = FIRST_SOC
    cycles: int = 0  # of the present pause


class Pauses:
    def __init__(self, capacity_ah: Floats) -> None:
        self._full_as = 3600 * capacity_ah
        self.memory = PauseMemory(np.zeros(len(capacity_ah)))

    @property
    def due(self) -> bool:
        return self.memory.cycles > 0

    def examine(self, sample: Sample, health: Health) -> None:
        memory = self.memory
        if anywhere(unread := np.isnan(sample.cell_v)) or anywhere(memory.unseen):
            dose = sample.mean_balance_a * sample.interval_s / self._full_as
            memory.unseen = np.where(unread, memory.unseen + dose, 0.0)
        if largest(np.abs(memory.unseen)) > memory.allowed and memory.cycles < LONGEST_CYCLES:
            memory.cycles += 1
        elif memory.cycles:
            memory.cycles, memory.unseen = 0, np.zeros_like(memory.unseen)
            memory.allowed = min(GROWTH * memory.allowed, MOST_SOC)
        elif anywhere(health.surprised):
            memory.allowed = FIRST_SOC
