"""Runs every check, and keeps one cause from being reported as many."""

import math

import numpy as np

from drivers.arrays import Floats
from drivers.monitors.parts import PARTS
from service.config import Config
from service.control.validator import Reading
from service.diagnosis.channels import ChannelCheck
from service.diagnosis.health import HealthCheck
from service.diagnosis.jumps import JumpCheck
from service.diagnosis.knees import KneeCheck
from service.diagnosis.load import LoadCheck
from service.diagnosis.noise import Noise
from service.diagnosis.pauses import Pauses
from service.diagnosis.progress import ProgressCheck
from service.estimation.interface import Estimate, Health
from service.safety.faults import Symptom
from service.safety.tracker import Fault

OF_ONE_CELL = {"reading-shifted", "cell-draining", "no-progress"}  # a wrong pack can cause these
INFERENCE_CYCLES = 4  # a compressed pack is corrected in every cycle, which is more than is needed


class Diagnosis:
    def __init__(self, config: Config) -> None:
        design = config.design
        ohm = design.usual_ohm
        self.channels = ChannelCheck(
            design.circuit, ohm, design.capacity_ah, design.limits, config.control.cycle_s
        )
        self._pauses = Pauses(design.capacity_ah)
        self._jumps = JumpCheck(ohm, design.limits, design.model.speedup)
        self._noise = Noise(PARTS[config.monitor.chip].resolution_v)
        sensed = config.current_sensor.kind != "none"
        self._load = LoadCheck(design.model, ohm) if sensed else None
        self._capacity_ah, self._full_as = design.capacity_ah, 3600 * design.capacity_ah
        self._model, self._ohm = design.model, ohm
        self.forget_estimates()

    def forget_estimates(self) -> None:
        cells = len(self._capacity_ah)
        self._health_check = HealthCheck(self._capacity_ah)
        self._knees = KneeCheck(self._model, self._ohm, self._capacity_ah)
        self._progress = ProgressCheck(cells)
        self._health: Health | None = None
        self._inferred: list[Symptom] = []
        # Since the last inference.
        self._cycles = 0
        self._elapsed_s = self._load_as = 0.0
        self._balance_as: Floats = np.zeros(cells)

    def examine(
        self, reading: Reading, estimate: Estimate, faults: tuple[Fault, ...], run: bool
    ) -> list[Symptom]:
        """`faults` stood in the last cycle, and `run` says whether it worked toward equal SOC."""
        sample = reading.sample
        self._noise.add(reading.measurement.scan.cell_v)
        seen = self.channels.examine(reading, estimate.health, self._noise.sigma_v)
        seen += self._jumps.examine(reading.measurement, self._noise.sigma_v)
        seen += self._knees.examine(sample, estimate)
        self._pauses.examine(sample, estimate.health)
        if self._load:
            seen += self._load.examine(sample, self._noise.sigma_v) + self._load.joints

        self._cycles += 1
        self._elapsed_s += sample.interval_s
        self._balance_as = self._balance_as + reading.measurement.balancing.cell_as
        if math.isfinite(sample.mean_pack_a):
            self._load_as += sample.mean_pack_a * sample.interval_s
        due = estimate.health is not self._health and self._cycles >= INFERENCE_CYCLES
        if due and np.isfinite(estimate.soc).all():
            self._inferred = self._infer(estimate, run)
        # Whatever has stopped the work may also have misled the estimator.
        standing = {fault.code for fault in faults if fault.stops}
        if standing <= OF_ONE_CELL:
            standing = standing and standing | {"pack-mismatch"}
        return seen + [s for s in self._inferred if not standing or s.code in standing]

    def restrict(self, levels: Floats, cell_v: Floats) -> Floats:
        """The checks may need a channel held back, or all of them off for a moment."""
        shifting = self._jumps.shifting or self._health_check.shifting or self._knees.waiting
        paused = shifting or (self._pauses.due and not self.channels.exercise)
        return self.channels.restrict(levels * (not paused), cell_v)

    def _infer(self, estimate: Estimate, run: bool) -> list[Symptom]:
        elapsed_s = self._elapsed_s * self._model.speedup
        dose, load = self._balance_as / self._full_as, self._load_as / float(self._full_as.mean())
        self._health, self._cycles = estimate.health, 0
        self._elapsed_s, self._load_as, self._balance_as = 0.0, 0.0, np.zeros_like(dose)
        moved = float(np.ptp(dose))
        found = self._health_check.pack(estimate, elapsed_s, moved) if self._load else []
        return found or [
            *self._health_check.cells(estimate, elapsed_s),
            *self._progress.examine(estimate, dose, load, run),
        ]
