"""Runs every check, and keeps one cause from being reported as many."""

import math
from dataclasses import dataclass, field

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import everywhere, mean_of
from service.core.design import Design
from service.core.diagnosis.channels import ChannelCheck, ChannelMemory
from service.core.diagnosis.health import HealthCheck, HealthMemory
from service.core.diagnosis.jumps import JumpCheck, JumpMemory
from service.core.diagnosis.knees import KneeCheck, KneeMemory
from service.core.diagnosis.load import LoadCheck, LoadMemory
from service.core.diagnosis.noise import Noise
from service.core.diagnosis.pauses import PauseMemory, Pauses
from service.core.diagnosis.progress import ProgressCheck
from service.core.estimation.interface import Estimate
from service.core.readings.validator import Reading
from service.core.safety.faults import Symptom
from service.core.safety.tracker import Fault

OF_ONE_CELL = {"reading-shifted", "cell-draining", "no-progress"}  # a wrong pack can cause these
INFERENCE_CYCLES = 4  # a compressed pack is corrected in every cycle, which is more than is needed


@dataclass(slots=True)
class Tally:
    """Since the last inference."""

    balance_as: Floats
    load_as: float = 0.0
    elapsed_s: float = 0.0
    cycles: int = 0


@dataclass(slots=True)
class DiagnosisMemory:
    noise: Noise
    channels: ChannelMemory
    pauses: PauseMemory
    jumps: JumpMemory
    load: LoadMemory
    # These rest on the estimates.
    health: HealthMemory
    knees: KneeMemory
    progress: ProgressCheck
    tally: Tally
    correction: int = -1  # the last that was inferred from
    inferred: list[Symptom] = field(default_factory=list)


class Diagnosis:
    def __init__(self, design: Design, cycle_s: float, resolution_v: float, sensed: bool) -> None:
        """`sensed` says that the pack has a current sensor."""
        self._design, self._sensed = design, sensed
        self._full_as = 3600 * design.capacity_ah
        ohm = design.usual_ohm
        self.channels = ChannelCheck(
            design.circuit, ohm, design.capacity_ah, design.limits, cycle_s
        )
        self._pauses = Pauses(design.capacity_ah)
        self._jumps = JumpCheck(ohm, design.limits, design.model.speedup)
        self._load = LoadCheck(design.model, ohm)
        self._begin(Noise.blank(resolution_v))

    def recall(self, memory: DiagnosisMemory) -> None:
        self.memory = memory
        self.channels.memory, self._pauses.memory = memory.channels, memory.pauses
        self._jumps.memory, self._load.memory = memory.jumps, memory.load
        self._health.memory, self._knees.memory = memory.health, memory.knees

    def forget_estimates(self) -> None:
        self._begin(self.memory.noise)

    def _begin(self, noise: Noise) -> None:
        design, cells = self._design, self._design.circuit.cells
        self._health = HealthCheck(design.capacity_ah)
        self._knees = KneeCheck(design.model, design.usual_ohm, design.capacity_ah)
        self.memory = DiagnosisMemory(
            noise,
            self.channels.memory,
            self._pauses.memory,
            self._jumps.memory,
            self._load.memory,
            self._health.memory,
            self._knees.memory,
            ProgressCheck.blank(cells),
            Tally(np.zeros(cells)),
        )

    def examine(
        self,
        reading: Reading,
        estimate: Estimate,
        faults: tuple[Fault, ...],
        run: bool,
        blind: bool,
    ) -> list[Symptom]:
        """`faults` stood in the last cycle, and `run` says whether it worked toward equal SOC.

        While the estimator is `blind`, what it last believed is no proof that a defect goes on.
        """
        sample, memory, tally = reading.sample, self.memory, self.memory.tally
        memory.noise.add(reading.measurement.scan.cell_v)
        noise_v = memory.noise.sigma_v
        seen = self.channels.examine(reading, estimate.health, noise_v)
        seen += self._jumps.examine(reading.measurement, noise_v)
        seen += self._knees.examine(sample, estimate)
        self._pauses.examine(sample, estimate.health)
        if self._sensed:
            seen += self._load.examine(sample, noise_v) + memory.load.joints

        tally.cycles += 1
        tally.elapsed_s += 0.0 if blind else sample.interval_s
        tally.balance_as += reading.measurement.balancing.cell_as
        if math.isfinite(sample.mean_pack_a):
            tally.load_as += sample.mean_pack_a * sample.interval_s
        due = estimate.health.correction != memory.correction and tally.cycles >= INFERENCE_CYCLES
        if due and everywhere(np.isfinite(estimate.soc)):
            memory.inferred = self._infer(estimate, run)
        # Whatever has stopped the work may also have misled the estimator.
        standing = {fault.code for fault in faults if fault.stops}
        if standing <= OF_ONE_CELL:
            standing = standing and standing | {"pack-mismatch"}
        return seen + [s for s in memory.inferred if not standing or s.code in standing]

    def restrict(self, levels: Floats, cell_v: Floats) -> Floats:
        """The checks may need a channel held back, or all of them off for a moment."""
        shifting = self._jumps.shifting or self._health.shifting or self._knees.waiting
        paused = shifting or (self._pauses.due and not self.memory.channels.exercise)
        return self.channels.restrict(0 * levels if paused else levels, cell_v)

    def _infer(self, estimate: Estimate, run: bool) -> list[Symptom]:
        memory, tally = self.memory, self.memory.tally
        elapsed_s = tally.elapsed_s * self._design.model.speedup
        dose, load = tally.balance_as / self._full_as, tally.load_as / mean_of(self._full_as)
        memory.correction, memory.tally = estimate.health.correction, Tally(np.zeros_like(dose))
        moved = float(np.ptp(dose))
        found = self._health.pack(estimate, elapsed_s, moved) if self._sensed else []
        return found or [
            *self._health.cells(estimate, elapsed_s),
            *memory.progress.examine(estimate, dose, load, run),
        ]
