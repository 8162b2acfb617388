"""Runs every test, and keeps one cause from being reported as many.

To add a diagnosis, return a `Symptom` from a check that is called here, and give its code a `Rule`
in `safety/faults.py`. To simulate the cause, extend `sim/plant/faults.py`, and `draws.py` and
`diagnoses.py` in `sim/campaign/`.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, everywhere
from service.core import tuning
from service.core.account import Account
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.core.design import Design
from service.core.diagnosis.allowance import Hidden, KneeTrial, RunBudget
from service.core.diagnosis.channels import ChannelCheck, ChannelMemory
from service.core.diagnosis.health import changed_cells, weak_cells
from service.core.diagnosis.noise import Noise
from service.core.diagnosis.peers import Peers
from service.core.diagnosis.steps import Kind, Scale, Scan
from service.core.estimation.interface import Estimate, Sample
from service.core.readings.validator import Reading
from service.core.safety.faults import Symptom
from service.core.safety.tracker import Fault
from service.core.waits import Wait

OF_ONE_CELL = {"reading-shifted", "cell-draining", "no-progress"}


@dataclass(slots=True)
class DiagnosisMemory:
    noise: Noise
    channels: ChannelMemory
    peers: Peers
    trial: KneeTrial
    hidden: Hidden = field(default_factory=Hidden)
    budget: RunBudget = field(default_factory=RunBudget)
    correction: int = -1  # the last that was inferred from
    cycles: int = 0  # since then
    inferred: list[Symptom] = field(default_factory=list)
    load_range: tuple[float, float] = (0.0, 0.0)  # the least and the most of its count


class Diagnosis:
    def __init__(self, design: Design, cycle_s: float, resolution_v: float, sensed: bool) -> None:
        """`sensed` says that the pack has a current sensor."""
        self._design, self.sensed, self._ohm = design, sensed, design.usual_ohm
        self.channels = ChannelCheck(
            design.circuit, self._ohm, design.capacity_ah, design.limits, cycle_s
        )
        self._begin(Noise.blank(resolution_v))

    def recall(self, memory: DiagnosisMemory) -> None:
        self.memory, self.channels.memory = memory, memory.channels

    def forget_estimates(self) -> None:
        """What is known of the sensor and the channels stands."""
        sensor = self.memory.peers.sensor
        self._begin(self.memory.noise)
        self.memory.peers.sensor = sensor

    def _begin(self, noise: Noise) -> None:
        cells = self._design.circuit.cells
        trial = KneeTrial(np.zeros(cells, bool))
        self.memory = DiagnosisMemory(noise, self.channels.memory, Peers.blank(cells), trial)

    def examine(
        self,
        reading: Reading,
        account: Account,
        estimate: Estimate,
        model: CellModel,
        faults: tuple[Fault, ...],
        run: bool,
        hot: bool,
    ) -> list[Symptom]:
        """`faults` stood in the last cycle, and `run` says whether it worked toward equal SOC.

        While the pack is `hot`, the voltages prove nothing about charge.
        """
        sample, memory, peers = reading.sample, self.memory, self.memory.peers
        sliding = None
        if relayed := reading.measurement.relayed:
            peers.other.hear(relayed.balancing)
            sliding = _sliding(sample, estimate, model)
        memory.noise.add(sample.cell_v if relayed else reading.measurement.scan.cell_v)
        ohm = np.fmax(self._ohm, estimate.resistance_ohm)
        scale = Scale(model, ohm, memory.noise.sigma_v, self._ohm.item(0))
        steps, seen = peers.watch(self._scan(reading), scale, account, self.sensed, sliding)
        turned = [step.cell for step in steps if step.kind is Kind.TURNED]
        seen += self.channels.examine(reading, estimate.health, scale.noise_v, turned)
        seen += memory.trial.examine(model, sample, account, estimate)
        memory.hidden.examine(sample, account, anywhere(estimate.health.outlier))

        if reading.hold and not self.sensed:  # an uncounted load leaves no two states alike
            peers.history.states, peers.suspect = [], None
        # Whatever has stopped the work may also have falsified the readings and estimates.
        standing = {fault.code for fault in faults if fault.stops}
        memory.cycles += 1
        new = estimate.health.correction != memory.correction
        due = new and memory.cycles >= tuning.INFERENCE_CYCLES and not hot
        due = due and not (relayed and everywhere(relayed.flagged | np.isnan(sample.cell_v)))
        if due and anywhere(np.isfinite(sample.cell_v)) and everywhere(np.isfinite(estimate.soc)):
            memory.correction, memory.cycles = estimate.health.correction, 0
            trusted = standing <= OF_ONE_CELL and not reading.hold
            if relayed:  # its balancer's current falsifies a reading, by the drop in the leads
                sample = replace(sample, cell_v=np.where(relayed.flagged, np.nan, sample.cell_v))
                trusted = trusted and relayed.calm
            memory.inferred = self._spent(estimate, account, run)
            memory.inferred += peers.judge(model, sample, account, estimate, trusted, sliding)
            memory.inferred += self._of_health(
                estimate, account, faults, self._sized(model) if relayed else True
            )
        if standing and standing <= OF_ONE_CELL:
            standing.add("cell-draining")
        return seen + [s for s in memory.inferred if not standing or s.code in standing]

    def restrict(self, levels: Floats, cell_v: Floats) -> Floats:
        """The tests may need a channel held back, or all of them off for a moment."""
        memory = self.memory
        for_reading = memory.hidden.cycles and not memory.channels.exercise
        paused = for_reading or memory.trial.paused_s is not None
        return self.channels.restrict(0 * levels if paused else levels, cell_v)

    def _scan(self, reading: Reading) -> Scan:
        now, stale_s = reading.measurement, self._design.limits.stale_s
        heard = now.balancing.settled and now.balancing.age_s <= stale_s
        heard = heard and not now.relayed  # a BMS reads its cells in turn, so each steps alone
        # An open wire has a fault of its own.
        trusted = heard and not now.scan.findings and everywhere(np.isfinite(now.scan.cell_v))
        cell_v = now.scan.cell_v if trusted else None
        return Scan(now.time_s, reading.sample, cell_v, now.balancing.flowing_a)

    def _spent(self, estimate: Estimate, account: Account, run: bool) -> list[Symptom]:
        peers = self.memory.peers
        spent = self.memory.budget.examine(estimate, peers.history.moved(account), run)
        if spent and peers.other.conflict_s > 0:  # the cause is known, and may end by itself
            peers.wait(tuning.SETTLING_S, Wait.UNDONE)
            return []
        return spent

    def _sized(self, model: CellModel) -> Bools:
        """On a feed's rough count, a leak or a newly learnt model can pass for a small cell."""
        history = self.memory.peers.history
        settled = model.guessed or history.time_s - history.scaled_s > tuning.SETTLING_S
        return ~self.memory.peers.leaks.found & settled

    def _of_health(
        self, estimate: Estimate, account: Account, faults: tuple[Fault, ...], sized: Bools | bool
    ) -> list[Symptom]:
        least, most = self.memory.load_range
        least, most = self.memory.load_range = min(least, account.load), max(most, account.load)
        named = [fault.cell or 0 for fault in faults if fault.code == "cell-weak"]
        standing = np.isin(np.arange(1, len(estimate.soc) + 1), named)
        weak = weak_cells(
            estimate.health, standing, loaded=sized & (most - least > tuning.SWING_SOC)
        )
        return weak + changed_cells(estimate.health)


def _sliding(sample: Sample, estimate: Estimate, model: CellModel) -> Bools:
    """The cells so near an end that they move along its knee between two slow readings."""
    low = model.at(np.array([tuning.SLIDING_SOC]), ROOM_C)
    sag_v = (low.r0_ohm + low.r1_ohm) * min(sample.pack_a, 0.0) - low.hysteresis_v
    inside = np.abs(estimate.soc - 0.5) < 0.5 - tuning.SLIDING_SOC
    return np.asarray(~inside | (sample.cell_v < low.ocv_v + sag_v))
