"""One control cycle's decision, from a measurement to the channels' levels."""

from contextlib import suppress
from copy import deepcopy

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere
from service.core import carryover
from service.core.account import Account, Totals
from service.core.balancing.balancer import Balancer
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.usage import History
from service.core.circuits.flyback import Flyback
from service.core.design import Design
from service.core.diagnosis.diagnosis import Diagnosis
from service.core.estimation.estimator import Estimator
from service.core.estimation.interface import Estimate, Sample
from service.core.learning import stored
from service.core.ledger import Ledger
from service.core.memory import COMMANDABLE, Durable, Memory, Orders, Standing
from service.core.readings.calibration import Calibration
from service.core.readings.hot_spot import HotSpot
from service.core.readings.measurement import Measurement
from service.core.readings.pack_current import PackCurrent
from service.core.readings.validator import Reading, Validator
from service.core.safety.faults import Symptom
from service.core.safety.gate import Gate, Permit
from service.core.safety.relayed import provable
from service.core.safety.symptoms import symptoms
from service.core.safety.tracker import FaultTracker, detail_of
from service.core.snapshot import Snapshot
from service.core.waits import Wait

GIVEN_SOC_SIGMA = 0.0002  # SOCs in the config were set by counting charge into each cell
# Under these faults the count of charge is false, so nothing may be learnt from it or kept.
MISCOUNTED = {"current-reversed", "current-mismatch", "pack-mismatch"}
MISMATCH_KEYS = "check `cell` and `capacity_ah` in [pack], and the sensor's `invert`"


class Controller:
    def __init__(
        self,
        design: Design,
        lease_s: float,
        validator: Validator,
        current: PackCurrent,
        estimator: Estimator,
        diagnosis: Diagnosis,
        faults: FaultTracker,
        balancer: Balancer,
    ) -> None:
        circuit = design.circuit
        self.design, self.estimator = design, estimator
        self.faults, self.balancer = faults, balancer
        self.account, self._cell_ah = Account(np.zeros(circuit.cells)), design.cell_ah
        self.other_symptoms: dict[str, str] = {}  # what parts outside the core have found
        self._lease_s, self._validator, self._diagnosis = lease_s, validator, diagnosis
        self._calibration = Calibration(circuit) if isinstance(circuit, Flyback) else None
        self._gate = Gate(circuit, design.limits)
        self._cell_ohm = design.usual_ohm
        self._hot_spot = HotSpot()
        self._current = current
        self._ledger = Ledger()

    def decide(self, measurement: Measurement) -> Snapshot:
        now_s, design, diagnosis = measurement.time_s, self.design, self._diagnosis
        balancer, calibration = self.balancer, self._calibration

        reading = self._validate(measurement)
        sample, gain = reading.sample, calibration.observe(measurement) if calibration else None
        lost_ws = -float(measurement.balancing.cell_as @ reading.cell_v)
        account = self.account = self.account.after(
            sample, self._cell_ah, lost_ws, diagnosis.sensed
        )

        standing = {fault.code for fault in self.faults.active}
        overheated = "overtemperature" in standing
        hot = self._hot_spot.misleads(reading, design.model, design.limits.max_c, overheated)
        # A first voltage says little without its current, whose link may come up just after.
        # The fault outlasts its cause by a few seconds, which bounds this wait.
        early = "spi-link" in standing and bool(np.isnan(sample.pack_a))
        if standing & MISCOUNTED:
            self.estimator.learner.restart()
        estimate, model = self._estimate(sample, hot or early), self.estimator.model
        ohm = self._cell_ohm = np.where(
            estimate.resistance_ohm > 0, estimate.resistance_ohm, self._cell_ohm
        )
        balancer.usage.follow(sample, reading.interval_s, estimate, account.given, model)
        self._ledger.follow(balancer.usage.memory, account.given, sample.interval_s)

        seen = symptoms(reading, design.limits, self._lease_s, balancer.usage.memory.heading.way)
        seen += diagnosis.examine(
            reading, account, estimate, model, self.faults.active, balancer.in_run, hot
        )
        if measurement.relayed and model.learnt and self.estimator.learner.memory.mismatch:
            # The pack has borne its config out, so it is the feed's rough count that has strayed.
            self.estimator.learner.restart()
        elif mismatch := self.estimator.learner.memory.mismatch:
            seen.append(Symptom("pack-mismatch", f"{mismatch}; {MISMATCH_KEYS}"))
        seen += [Symptom(*other) for other in self.other_symptoms.items()]
        faults = self.faults.update(provable(seen) if measurement.relayed else seen, now_s)

        hold = reading.hold or (Wait.COOLING if hot else diagnosis.memory.peers.hold)
        permit = self._gate.permit(reading, faults, ohm, gain, hold, estimate.health.hidden_v)
        intent = balancer.plan(now_s, reading.unloaded_v(ohm), estimate, account.given, permit)
        wanted = calibration.interrupt(intent.levels) if calibration else intent.levels
        levels = self._gate.admit(diagnosis.restrict(wanted, reading.cell_v), permit)
        balancer.ran(levels, now_s)
        diagnosis.channels.ran(levels)

        return Snapshot(
            reading,
            estimate,
            faults,
            balancer.settings,
            intent,
            levels,
            rating=permit.rating if isinstance(permit, Permit) else None,
            enable=self._gate.enables(reading, faults),
            account=account,
            for_capacity=balancer.would_aim_at_capacity(estimate),
            progress=self.estimator.progress,
            ends=self._ledger.ends(account.given),
            details=self.faults.details,
        )

    @property
    def aims_at_capacity(self) -> bool:
        return self.balancer.would_aim_at_capacity(self.estimator.memory.filter.published.estimate)

    def _validate(self, measurement: Measurement) -> Reading:
        reading, found = (
            self._validator.validate(measurement, self._cell_ohm),
            self._diagnosis.memory,
        )
        of_sensor = found.peers.sensor.hold, found.peers.sensor.unseen_a
        return self._current.refined(reading, self._cell_ohm, found.noise.sigma_v, *of_sensor)

    def _estimate(self, sample: Sample, blind: bool) -> Estimate:
        estimator, peers = self.estimator, self._diagnosis.memory.peers
        estimator.memory.other_c_rate = peers.other.rms_c_rate
        estimator.memory.supplying = peers.leaks.supplying if anywhere(peers.leaks.proofs) else None
        model, before = estimator.model, estimator.memory.filter.published.estimate
        estimate = estimator.update(sample, blind=blind)
        if estimator.model is not model:
            self.balancer.usage.rescale(before, estimate)
        return estimate

    def set_soc(self, soc: Floats) -> None:
        """What was inferred and planned from the old SOCs goes with them."""
        self.estimator.set_soc(soc, GIVEN_SOC_SIGMA)
        self._diagnosis.forget_estimates()
        self.balancer.reconsider()

    def forget_cell(self) -> None:
        """The SOCs and the pack's habits were on the learnt curve's scale, and go with it."""
        self.estimator.take_cell(None)
        self.balancer.usage.memory.history = History()
        self._diagnosis.forget_estimates()
        self.balancer.reconsider()

    def restore_cell(self, cell: object) -> None:
        """From `Durable.cell`, before the estimate. Raises ValueError if it does not fit."""
        self.estimator.take_cell(stored.for_pack(stored.decode(cell), self.design.model))

    def memory(self) -> Memory:
        """A copy, which later cycles leave alone."""
        return deepcopy(self._present())

    def _present(self) -> Memory:
        return Memory(
            self._validator.memory,
            self._calibration.memory if self._calibration else None,
            self.estimator.memory,
            self._diagnosis.memory,
            self.faults,
            self.balancer.memory,
            self.account,
            self._cell_ohm,
            self._hot_spot,
            pack_current=self._current.memory,
            ledger=self._ledger,
        )

    def recall(self, memory: Memory) -> None:
        """Go on from there. Raises ValueError if it does not fit."""
        self._validator.memory = memory.validator
        self._current.recall(memory.pack_current)
        if self._calibration and memory.calibration:
            self._calibration.memory = memory.calibration
        self._hot_spot, self._ledger = memory.hot_spot, memory.ledger
        self.estimator.recall(memory.estimator)
        self._diagnosis.recall(memory.diagnosis)
        self.balancer.recall(memory.balancer)
        self.faults, self.account, self._cell_ohm = memory.faults, memory.account, memory.cell_ohm

    def durable(self, memory: Memory) -> Durable:
        """This is slow, but reads nothing that a cycle changes."""
        estimate = cell = None
        model, published = memory.estimator.learner.model, memory.estimator.filter.published
        with suppress(ValueError):  # an estimate that cannot be stored must not cost the orders
            estimate = self.estimator.snapshot(memory.estimator)
        with suppress(ValueError):
            if model and model.learnt:
                cell = stored.encode(model, published.estimate.health.size)
        return Durable(
            orders=Orders.of(memory, self.balancer.configured),
            estimate=estimate,
            history=memory.balancer.usage.history,
            totals=memory.account.totals(self.design.capacity_ah),
            cell=cell,
            standing=[
                Standing(
                    code=fault.code, seen=detail_of(fault, memory.faults.details), cell=fault.cell
                )
                for fault in memory.faults.active
                if fault.outlasts_restart and not fault.latched
            ],
            returns=memory.faults.returns,
            doubts=carryover.saved(memory),
            ledger=memory.ledger.saved(),
        )

    def resume_account(self, totals: Totals) -> None:
        self.account = Account.of(totals, self.design.capacity_ah)

    def carry_over(self, saved: Durable, estimated: bool, now_s: float) -> None:
        """Before the first sample. `estimated` says that the saved SOCs are in use."""
        cells = range(1, self.design.circuit.cells + 1)
        standing = [s for s in saved.standing if s.cell is None or s.cell in cells]
        self.faults.hold([Symptom(s.code, s.seen, s.cell) for s in standing], saved.returns, now_s)
        carryover.resume(self._present(), carryover.OF_THE_PACK, saved.doubts)
        if estimated:
            carryover.resume(self._present(), carryover.OF_THE_ESTIMATE, saved.doubts)
            self.estimator.republish()
            if saved.ledger:
                self._ledger.resume(saved.ledger, len(cells))

    @property
    def waits(self) -> tuple[bool, ...]:
        """Each reason to wait that a restart must not end."""
        peers = self._diagnosis.memory.peers
        return self._hot_spot.cooling_s > 0, bool(peers.hold), bool(peers.sensor.hold)

    def obey(self, orders: Orders, now_s: float) -> None:
        """A commanded value lapses if the config's own has changed."""
        balancer, cell_of = self.balancer, orders.latched_cells.get
        balancer.memory.paused = orders.paused
        self.faults.restore(
            [Symptom(c, seen, cell_of(c)) for c, seen in orders.latched.items()], now_s
        )
        for key in COMMANDABLE:
            order = orders.commanded.get(key)
            if order and order.configured == getattr(balancer.configured, key):
                keys = balancer.settings.model_dump() | {key: order.value}
                with suppress(ValueError):  # a strategy that the circuit no longer fits
                    balancer.configure(BalancingSettings.model_validate(keys))
