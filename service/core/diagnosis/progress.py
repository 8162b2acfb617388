"""Bounds what a run toward equal SOC can do to a pack that does not respond, whatever the cause.

The run has a budget, which its first gap sets. Charge is in SOC, and against the median cell.
"""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import median_of
from service.core.estimation.interface import Estimate
from service.core.safety.faults import Symptom

DOUBT_SIGMAS = 3.0
BUDGET_GAPS, BUDGET_SOC = 4.0, 0.05
UNEQUAL_SHARE = 0.4  # of the load's charge, by which cells of unequal capacity may part


@dataclass(slots=True)
class ProgressCheck:
    budget: Floats | None = None

    def examine(self, estimate: Estimate, dose: Floats, load: float, run: bool) -> list[Symptom]:
        """`dose` and `load` are what the equalizer and the load have added since the last call."""
        if not run:
            self.budget = None
            return []
        if self.budget is None:
            gap = np.ptp(estimate.soc) + DOUBT_SIGMAS * estimate.relative_sigma
            self.budget = BUDGET_GAPS * gap + BUDGET_SOC
        self.budget = self.budget - np.abs(dose - median_of(dose)) + UNEQUAL_SHARE * abs(load)
        if self.budget[cell := int(self.budget.argmin())] >= 0:
            return []
        self.budget = None
        seen = f"cell {cell + 1} has been moved by several times the pack's gap, to no end"
        return [Symptom("no-progress", seen, cell + 1)]
