"""Pauses the equalizer now and then, where its own current hides the cells' voltages.

Without that, such a cell would go by counting alone for a whole run, and no check could fail.
That current can also make a shifted reading pass for resistance, until a window has none of it.
"""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, largest, median_of
from service.core.estimation.interface import Health, Sample

FIRST_SOC, MOST_SOC = 0.003, 0.05  # that a cell may be moved unseen
GROWTH = 2.5  # with each pause, until a cell surprises the estimator
LONGEST_CYCLES = 6
ODD_RESISTANCE = 2.0  # times the median cell's


@dataclass(slots=True)
class PauseMemory:
    unseen: Floats  # SOC moved since each cell's last voltage
    allowed: float = FIRST_SOC
    cycles: int = 0  # of the present pause
    corrections: int = 0  # that a pause has yet to wait for
    correction: int = -1  # the last one seen


class Pauses:
    def __init__(self, capacity_ah: Floats) -> None:
        self._full_as = 3600 * capacity_ah
        self.memory = PauseMemory(np.zeros(len(capacity_ah)))

    @property
    def due(self) -> bool:
        return self.memory.cycles > 0 or self.memory.corrections > 0

    def examine(self, sample: Sample, health: Health) -> None:
        memory = self.memory
        if health.correction != memory.correction:
            memory.correction = health.correction
            # The open window has current in it already, so it takes the next one too.
            memory.corrections = 2 if _blamed(health) else max(memory.corrections - 1, 0)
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


def _blamed(health: Health) -> bool:
    """Whether resistance has just been blamed for a surprise."""
    if not anywhere(health.surprised):
        return False
    usual = max(median_of(health.resistance), 1.0)
    return anywhere(health.surprised & (health.resistance > ODD_RESISTANCE * usual))
