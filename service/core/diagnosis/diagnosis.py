"""Runs every check, and keeps one cause from being reported as many."""

from dataclasses import dataclass, field

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, everywhere
from service.core.cells.model import CellModel
from service.core.design import Design
from service.core.diagnosis.channels import ChannelCheck, ChannelMemory
from service.core.diagnosis.health import changed_cells, weak_cells
from service.core.diagnosis.history import Tally
from service.core.diagnosis.jumps import Scan
from service.core.diagnosis.knees import KneeTrial
from service.core.diagnosis.load import LoadCheck, LoadMemory
from service.core.diagnosis.noise import Noise
from service.core.diagnosis.other_balancer import LONGEST_WAIT_S
from service.core.diagnosis.pauses import PauseMemory, Pauses
from service.core.diagnosis.peers import Peers
from service.core.diagnosis.progress import ProgressCheck
from service.core.estimation.interface import Estimate
from service.core.readings.doubt import Doubt
from service.core.readings.measurement import Measurement
from service.core.readings.validator import Reading
from service.core.safety.faults import Symptom
from service.core.safety.tracker import Fault

OF_ONE_CELL = {"reading-shifted", "cell-draining", "no-progress"}
SIZING_SOC = 0.05
INFERENCE_CYCLES = 4  # a compressed pack is corrected in every cycle, which is more than is needed


@dataclass(slots=True)
class DiagnosisMemory:
    noise: Noise
    channels: ChannelMemory
    pauses: PauseMemory
    load: LoadMemory
    # These start again when SOCs are given.
    peers: Peers
    trial: KneeTrial
    progress: ProgressCheck
    tally: Tally
    correction: int = -1  # the last that was inferred from
    inferred: list[Symptom] = field(default_factory=list)
    load_range: tuple[float, float] = (0.0, 0.0)  # the least and the most of its count, in SOC


class Diagnosis:
    def __init__(self, design: Design, cycle_s: float, resolution_v: float, sensed: bool) -> None:
        """`sensed` says that the pack has a current sensor."""
        self._design, self._sensed = design, sensed
        self._ohm = ohm = design.usual_ohm
        self.channels = ChannelCheck(
            design.circuit, ohm, design.capacity_ah, design.limits, cycle_s
        )
        self._pauses = Pauses(design.cell_ah)
        self._load = LoadCheck(design.model, ohm)
        self._begin(Noise.blank(resolution_v))

    def recall(self, memory: DiagnosisMemory) -> None:
        self.memory = memory
        self.channels.memory, self._pauses.memory = memory.channels, memory.pauses
        self._load.memory = memory.load

    @property
    def sensor_doubt(self) -> Doubt:
        return self._load.doubt

    def forget_estimates(self) -> None:
        self._begin(self.memory.noise)

    def _begin(self, noise: Noise) -> None:
        cells = self._design.circuit.cells
        self.memory = DiagnosisMemory(
            noise,
            self.channels.memory,
            self._pauses.memory,
            self._load.memory,
            Peers.blank(cells),
            KneeTrial.blank(cells),
            ProgressCheck(),
            Tally(np.zeros(cells)),
        )

    def examine(
        self,
        reading: Reading,
        estimate: Estimate,
        model: CellModel,
        faults: tuple[Fault, ...],
        run: bool,
        blind: bool,
    ) -> list[Symptom]:
        """`faults` stood in the last cycle, and `run` says whether it worked toward equal SOC.

        While the estimator is `blind`, the voltages prove nothing.
        """
        sample, memory, tally = reading.sample, self.memory, self.memory.tally
        memory.noise.add(reading.measurement.scan.cell_v)
        noise_v = memory.noise.sigma_v
        seen = self.channels.examine(reading, estimate.health, noise_v)
        scan = self._trusted(reading.measurement)
        ohm = np.fmax(self._ohm, estimate.resistance_ohm)  # a cold or empty cell has far more
        seen += memory.peers.watch(model, sample, scan, ohm, noise_v)
        seen += memory.trial.examine(model, self._design.cell_ah, sample, estimate)
        self._pauses.examine(sample, estimate.health)
        if self._sensed:
            seen += self._load.examine(sample, noise_v, reading.interval_s)

        # Whatever has stopped the work may also have falsified the readings and estimates.
        standing = {fault.code for fault in faults if fault.stops}
        tally.add(sample, self._sensed)
        if reading.doubt and not self._sensed:  # an uncounted load leaves no two states alike
            memory.peers.history.states, memory.peers.suspect = [], None
        due = estimate.health.correction != memory.correction and tally.samples >= INFERENCE_CYCLES
        read = due and not blind and anywhere(np.isfinite(sample.cell_v))
        if read and everywhere(np.isfinite(estimate.soc)):
            memory.inferred = self._infer(reading, estimate, model, run, faults)
        if standing <= OF_ONE_CELL:
            standing = standing and standing | {"cell-draining"}
        return seen + [s for s in memory.inferred if not standing or s.code in standing]

    @property
    def doubt(self) -> str:
        """Why the equalizer must wait, if it must."""
        return self.memory.peers.doubt

    def restrict(self, levels: Floats, cell_v: Floats) -> Floats:
        """The checks may need a channel held back, or all of them off for a moment."""
        memory = self.memory
        paused = memory.trial.waiting or (self._pauses.due and not memory.channels.exercise)
        return self.channels.restrict(0 * levels if paused else levels, cell_v)

    def _trusted(self, now: Measurement) -> Scan | None:
        """An open wire has a fault of its own."""
        limits, balancing, cell_v = self._design.limits, now.balancing, now.scan.cell_v
        heard = balancing.settled and balancing.age_s <= limits.stale_s and not now.scan.findings
        if heard and everywhere(np.isfinite(cell_v)):
            return Scan(cell_v, balancing.flowing_a, now.current.now_a)
        return None

    def _infer(
        self,
        reading: Reading,
        estimate: Estimate,
        model: CellModel,
        run: bool,
        faults: tuple[Fault, ...],
    ) -> list[Symptom]:
        memory, label_ah = self.memory, self._design.capacity_ah
        counted = memory.tally.taken(self._design.cell_ah)
        memory.correction = estimate.health.correction
        trusted = all(fault.code in OF_ONE_CELL for fault in faults if fault.stops)
        trusted &= not reading.doubt
        load = memory.peers.history.load + counted.load
        least, most = memory.load_range = (
            min(memory.load_range[0], load),
            max(memory.load_range[1], load),
        )
        named = [fault.cell or 0 for fault in faults if fault.code == "cell-weak"]
        weak = np.isin(np.arange(1, len(label_ah) + 1), named)
        spent = memory.progress.examine(estimate, counted.dose, counted.load, run)
        if spent and memory.peers.other.conflict_s > 0:  # the cause is known, and may end by itself
            memory.peers.wait(LONGEST_WAIT_S, "another balancer undoes the work")
            spent = []
        return [
            *memory.peers.judge(model, reading.sample, counted, estimate, trusted),
            *weak_cells(estimate, label_ah, weak, most - least > SIZING_SOC),
            *changed_cells(estimate),
            *spent,
        ]
