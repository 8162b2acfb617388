"""A cell that is first read on a knee, with the others on a plateau, must prove that it is there.

An offset in its reading looks the same. But on a knee a little charge moves the voltage a long
way. So after each point that it has moved, the equalizer waits for the cell to relax, until the
cell has left the knee. The charge balance alone would prove this too late.
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, everywhere, largest, median_of
from service.core.cells.model import CellModel
from service.core.diagnosis.outliers import FAR_V, apart_v
from service.core.estimation.interface import Estimate, Sample
from service.core.safety.faults import Symptom

GIVEN_SIGMA = 0.005  # an SOC that is known this well did not come from the voltage
TRIAL_SOC = 0.01
LEAST_SHARE = 0.4  # of the predicted change, as knees differ between batches
LEAST_CHANGE_V = 0.02
RELAXING_TAUS = 2.0
LOAD_SOC = 0.05  # a load that moves the pack this far makes the test by itself
MOST_RESISTANCE = 3.0  # by which a cell may exceed the others, in the model's


@dataclass(slots=True)
class KneeTrial:
    on_trial: Bools
    dose: Floats  # SOC since the first reading, by the equalizer
    load: Floats
    first: Sample | None = None
    trials: int = 1
    waited_s: float | None = None

    @classmethod
    def blank(cls, cells: int) -> "KneeTrial":
        return cls(np.zeros(cells, bool), np.zeros(cells), np.zeros(cells))

    @property
    def waiting(self) -> bool:
        return self.waited_s is not None

    def examine(
        self, model: CellModel, capacity_ah: Floats, sample: Sample, estimate: Estimate
    ) -> list[Symptom]:
        if self.first is None and everywhere(np.isfinite(sample.cell_v + estimate.soc)):
            self.first = sample
            far = np.abs(apart_v(sample.cell_v)) > FAR_V
            unproven = self.on_trial | (estimate.relative_sigma > GIVEN_SIGMA)  # or over a restart
            self.on_trial = model.has_plateau & far & unproven
        if self.first is None or not anywhere(self.on_trial):
            return []
        soc_per_a = sample.interval_s / (3600 * capacity_ah)
        self.dose = self.dose + sample.mean_balance_a * soc_per_a
        if math.isfinite(sample.mean_pack_a):
            self.load = self.load + sample.mean_pack_a * soc_per_a
        dosed = self.on_trial & (np.abs(self.dose - median_of(self.dose)) > self.trials * TRIAL_SOC)
        found = []
        if anywhere(dosed):
            self.waited_s = (self.waited_s or 0.0) + sample.interval_s
            found = self._unmoved(model, self.first, sample, dosed)
        if found or largest(np.abs(self.load)) > LOAD_SOC:
            self.on_trial, self.waited_s = np.zeros_like(dosed), None
        elif (self.waited_s or 0.0) > RELAXING_TAUS * model.tau2_s:
            self.on_trial = self.on_trial & ~(np.abs(apart_v(sample.cell_v)) < FAR_V)
            self.trials, self.waited_s = self.trials + 1, None
        return found

    def _unmoved(self, model: CellModel, first: Sample, now: Sample, cells: Bools) -> list[Symptom]:
        soc, ohm = model.soc_at(first.cell_v), model.at(np.array([0.5]), np.nan).r0_ohm
        due_v = model.rest_v(soc + self.dose + self.load) - model.rest_v(soc)
        seen_v = apart_v(now.cell_v) - apart_v(first.cell_v)
        load_v = MOST_RESISTANCE * ohm * abs(now.pack_a - first.pack_a)
        short = seen_v * np.sign(due_v) + load_v < LEAST_SHARE * np.abs(due_v)
        if not anywhere(unmoved := cells & short & (np.abs(due_v) > LEAST_CHANGE_V)):
            return []
        cell = int(unmoved.argmax())
        seen = f"cell {cell + 1} reads {1000 * apart_v(first.cell_v)[cell]:+.0f} mV from the others"
        seen += (
            f", but moved by {1000 * seen_v[cell]:+.0f} mV where {1000 * due_v[cell]:+.0f} were due"
        )
        return [Symptom("reading-shifted", seen, cell + 1)]
