"""Bounds what balancing can do to a pack that does not respond, whatever the cause.

Charge is in SOC, and against the median cell. Two rules hold. Each cell must move about as its
charge was counted. And a run toward equal SOC has a budget, which its first gap sets.
"""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import largest, median_of
from service.core.diagnosis.health import UNEQUAL_SHARE
from service.core.estimation.interface import Estimate
from service.core.safety.faults import Symptom

JUDGED_SOC = 0.015  # less than this is not enough to judge a cell by
RENEWED_SOC = 0.05  # of balancing, or of load, after which counting starts again
SLACK_SOC, SLACK_SHARE = 0.008, 0.6
DOUBT_SIGMAS = 3.0
BUDGET_GAPS, BUDGET_SOC = 4.0, 0.05


@dataclass(slots=True)
class ProgressCheck:
    dose: Floats  # since `start`
    load: float = 0.0
    start: Estimate | None = None
    budget: Floats | None = None

    @classmethod
    def blank(cls, cells: int) -> "ProgressCheck":
        return cls(np.zeros(cells))

    def examine(self, estimate: Estimate, dose: Floats, load: float, run: bool) -> list[Symptom]:
        """`dose` and `load` are what the equalizer and the load have added since the last call."""
        dose = dose - median_of(dose)
        found = self._against_count(estimate, dose, load) or self._spend(estimate, dose, load, run)
        if found:
            self.start = self.budget = None
        return found

    def _against_count(self, estimate: Estimate, dose: Floats, load: float) -> list[Symptom]:
        start, found = self.start, []
        self.dose, self.load = self.dose + dose, self.load + load
        size = np.abs(self.dose)
        if start and largest(size) > JUDGED_SOC:
            moved = estimate.soc - start.soc
            moved -= median_of(moved)
            slack = SLACK_SOC + SLACK_SHARE * size + UNEQUAL_SHARE * abs(self.load)
            slack += DOUBT_SIGMAS * (start.relative_sigma + median_of(start.relative_sigma))
            excess = (np.abs(moved - self.dose) - slack) * (size > JUDGED_SOC)
            if excess[cell := int(excess.argmax())] > 0:
                seen = f"cell {cell + 1} moved by {100 * moved[cell]:+.1f} points"
                seen += f" where {100 * self.dose[cell]:+.1f} were counted"
                if moved[cell] / self.dose[cell] > 1:
                    seen += "; `capacity_ah` in [pack] may be too large"
                found.append(Symptom("no-progress", seen, cell + 1))
        if not start or not 0 < largest(size) < RENEWED_SOC or abs(self.load) > RENEWED_SOC:
            self.start, self.dose, self.load = estimate, np.zeros_like(dose), 0.0
        return found

    def _spend(self, estimate: Estimate, dose: Floats, load: float, run: bool) -> list[Symptom]:
        if not run:
            self.budget = None
            return []
        if self.budget is None:
            gap = np.ptp(estimate.soc) + DOUBT_SIGMAS * estimate.relative_sigma
            self.budget = BUDGET_GAPS * gap + BUDGET_SOC
        self.budget = self.budget - np.abs(dose) + UNEQUAL_SHARE * abs(load)
        if self.budget[cell := int(self.budget.argmin())] >= 0:
            return []
        seen = f"cell {cell + 1} has been moved by several times the pack's gap, to no end"
        return [Symptom("no-progress", seen, cell + 1)]
