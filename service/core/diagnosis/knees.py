"""A cell that is first read on a knee, with the others on a plateau, must prove that it is there.

An offset in its reading looks the same. But on a knee a little charge moves the voltage a long
way. So after each point that it has moved, the equalizer waits for the cell to relax, until the
cell has left the knee.
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, everywhere, largest, median_of
from service.core.cells.model import CellModel
from service.core.estimation.interface import Estimate, Sample
from service.core.safety.faults import Symptom

APART_V = 0.1  # from the median cell; the estimator itself doubts what is nearer
GIVEN_SIGMA = 0.005  # an SOC that is known this well did not come from the voltage
TRIAL_SOC = 0.01
LEAST_SHARE = 0.4  # of the predicted change, as knees differ between batches
LEAST_CHANGE_V = 0.02
RELAXING_TAUS = 2.0
LOAD_SOC = 0.05  # a load that moves the pack this far makes the test by itself
MOST_RESISTANCE = 3.0  # by which a cell may exceed the others, in the model's


@dataclass(slots=True)
class KneeMemory:
    on_trial: Bools
    dose: Floats  # SOC since the first reading, by the equalizer
    load: Floats
    first: Sample | None = None
    trials: int = 1
    waited_s: float | None = None


class KneeCheck:
    def __init__(self, model: CellModel, ohm: Floats, capacity_ah: Floats) -> None:
        self._model, self._ohm, self._full_as = model, ohm, 3600 * capacity_ah
        self.memory = KneeMemory(np.zeros(len(ohm), bool), np.zeros(len(ohm)), np.zeros(len(ohm)))

    @property
    def waiting(self) -> bool:
        return self.memory.waited_s is not None

    def examine(self, sample: Sample, estimate: Estimate) -> list[Symptom]:
        memory = self.memory
        if memory.first is None and everywhere(np.isfinite(sample.cell_v + estimate.soc)):
            memory.first = sample
            flat = self._model.on_plateau(np.array([0.5]))
            far = np.abs(_apart_v(sample)) > APART_V
            memory.on_trial = flat & far & (estimate.relative_sigma > GIVEN_SIGMA)
        if memory.first is None or not anywhere(memory.on_trial):
            return []
        memory.dose = memory.dose + sample.mean_balance_a * sample.interval_s / self._full_as
        if math.isfinite(sample.mean_pack_a):
            memory.load = memory.load + sample.mean_pack_a * sample.interval_s / self._full_as
        dosed = memory.on_trial & (
            np.abs(memory.dose - median_of(memory.dose)) > memory.trials * TRIAL_SOC
        )
        found = []
        if anywhere(dosed):
            memory.waited_s = (memory.waited_s or 0.0) + sample.interval_s
            found = self._unmoved(memory.first, sample, dosed)
        if found or largest(np.abs(memory.load)) > LOAD_SOC:
            memory.on_trial, memory.waited_s = np.zeros_like(dosed), None
        elif (memory.waited_s or 0.0) > RELAXING_TAUS * self._model.tau2_s:
            memory.on_trial = memory.on_trial & ~(np.abs(_apart_v(sample)) < APART_V)
            memory.trials, memory.waited_s = memory.trials + 1, None
        return found

    def _unmoved(self, first: Sample, now: Sample, cells: Bools) -> list[Symptom]:
        model, soc = self._model, self._model.soc_at(first.cell_v)
        due_v = model.rest_v(soc + self.memory.dose + self.memory.load) - model.rest_v(soc)
        seen_v = _apart_v(now) - _apart_v(first)
        load_v = MOST_RESISTANCE * self._ohm * abs(now.pack_a - first.pack_a)
        short = seen_v * np.sign(due_v) + load_v < LEAST_SHARE * np.abs(due_v)
        if not anywhere(unmoved := cells & short & (np.abs(due_v) > LEAST_CHANGE_V)):
            return []
        cell = int(unmoved.argmax())
        seen = f"cell {cell + 1} reads {1000 * _apart_v(first)[cell]:+.0f} mV from the others"
        seen += (
            f", but moved by {1000 * seen_v[cell]:+.0f} mV where {1000 * due_v[cell]:+.0f} were due"
        )
        return [Symptom("reading-shifted", seen, cell + 1)]


def _apart_v(sample: Sample) -> Floats:
    return sample.cell_v - median_of(sample.cell_v)
