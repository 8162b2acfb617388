"""The SOC estimator: counts charge on every sample and corrects it by voltage twice a minute."""

import math
from typing import Any

import numpy as np

from drivers.arrays import Bools, Floats
from service.cells.model import CellModel, Parameters
from service.estimation import bank, starting, stored
from service.estimation.belief import Belief, compacted, drifted
from service.estimation.counter import Counter, Window
from service.estimation.interface import Estimate, Sample
from service.estimation.settings import EstimatorSettings
from service.estimation.states import Dynamics, State
from service.estimation.summary import Summary, sigmas
from service.estimation.voltage import Readings
from service.estimation.zeroing import zeroed

PATIENCE_S = 120.0  # for this long, a voltage that contradicts the SOC is taken for a bad reading
# Full is itself no sharper than this, and empty, which moves with load and cold, even less so.
LEAST_SIGMA_BY_SOC = (0.0, 0.15), (0.008, 0.004)
FIRST_SIGMA = 0.005  # the stretch of curve on which a first voltage is tried


class Estimator:
    def __init__(self, model: CellModel, capacity_ah: Floats, settings: EstimatorSettings) -> None:
        self._model = model
        self._capacity_ah = np.array(capacity_ah, dtype=float)
        self._cells = len(capacity_ah)
        self._dynamics = Dynamics(model, self._cells, settings)
        self.refutations = 0  # how often voltage has overturned a believed SOC
        self._start(self._blank(), known=np.zeros(self._cells, dtype=bool))

    def update(self, sample: Sample) -> Estimate:
        counter = self._counter
        counter.add(sample)
        first_voltage = self._any_unread and np.isfinite(sample.cell_v[self._unread]).any()
        if first_voltage or counter.due:
            self._correct(counter.close_window(sample.temperature_c))
        last = self._estimate
        return Estimate(
            np.minimum(np.maximum(last.soc + counter.charge * self._gain, 0.0), 1.0),
            last.sigma,
            last.relative_sigma,
            last.capacity_ah,
            last.resistance_ohm,
            last.current_offset_a,
        )

    def set_soc(self, soc: Floats, sigma: float) -> None:
        """Start again from known SOCs (NaN where not), unless the voltages flatly deny them."""
        soc = np.asarray(soc, dtype=float)
        known = ~np.isnan(soc)
        if soc.shape != (self._cells,) or not ((soc[known] >= 0) & (soc[known] <= 1)).all():
            raise ValueError(f"give {self._cells} SOCs, each from 0 to 1")
        if not 0 <= sigma <= 1:
            raise ValueError("sigma must be from 0 to 1")
        summary = self._blank()
        if known.any():
            summary.mean[State.SOC] = np.where(known, soc, soc[known].mean())
            summary.own[State.SOC, known] = sigma * self._dynamics.own_share
            summary.shared[State.SOC] = sigma
        self._start(summary, known)

    def snapshot(self) -> dict[str, Any]:
        summary = Summary.of(self._belief, self._known)
        summary.mean[State.SOC] += self._counter.charge * self._gain
        counter = self._counter
        memory = stored.Memory(summary, self._known, counter.hysteresis, counter.rc_v[1])
        return stored.encode(memory, self._model.name, self._capacity_ah)

    def restore(self, snapshot: dict[str, Any], age_s: float | None) -> None:
        """Resume from a snapshot, trusting it less with age. ValueError if it does not fit."""
        memory = stored.decode(snapshot, self._model.name, self._capacity_ah, self._blank())
        memory = stored.aged(memory, self._model, age_s)
        self._start(memory.summary, memory.known)
        self._counter.hysteresis = memory.hysteresis
        self._counter.rc_v[1:] = memory.slow_v

    def _blank(self) -> Summary:
        return starting.blank(self._dynamics, self._cells)

    def _start(self, summary: Summary, known: Bools) -> None:
        self._counter = Counter(self._model, self._capacity_ah)
        self._belief = summary.belief()
        self._known = known
        self._unread, self._any_unread = np.ones_like(known), True
        # A prior has earned no patience: its cell's first voltage may overturn it.
        self._doubted_s = np.full(self._cells, np.inf)
        self._publish(self._model.at(summary.mean[State.SOC], np.nan))

    def _correct(self, window: Window) -> None:
        """Each stage replaces the belief at once, so that a large one is never held many times."""
        self._belief = bank.split(self._belief)
        moved = window.pack_charge + window.balance_charge
        if window.read.any() and not self._known.any():
            worth = starting.plausible(self._readings(self._belief, window, moved))
            self._belief = self._belief.select(worth)
        readings = self._readings(self._belief, window, moved)
        pack_gain = float(self._belief.weight @ self._belief.mean[:, State.PACK_GAIN, 0])
        load_v = readings.drop_v + 4 * readings.unknown_v

        counted, drift = self._dynamics.drift(window, pack_gain, load_v)
        self._belief = drifted(self._belief, drift)
        self._belief.mean[:, State.SOC] += counted
        self._belief = zeroed(self._belief, window, self._dynamics.shared[State.OFFSET])
        if window.read.any():
            self._read(readings)
        self._belief = compacted(self._belief)
        self._belief = bank.thinned(bank.split(self._belief))
        self._publish(readings.usual)

    def _readings(self, belief: Belief, window: Window, moved: Floats | float = 0.0) -> Readings:
        sigma = np.sqrt(belief.variance(State.SOC))
        return Readings(
            self._model, window, belief.mean[:, State.SOC] + moved, sigma, belief.weight
        )

    def _read(self, readings: Readings) -> None:
        """Use the voltages that can be believed, and drop the SOCs that no longer can."""
        window = readings.window
        read = window.read
        if self._unread.all():
            self._belief = starting.stirred(self._belief, readings, self._dynamics)
        self._belief, doubted = self._screened(self._belief, readings)

        self._doubted_s[read] = np.where(doubted, self._doubted_s + window.duration_s, 0.0)[read]
        refuted = read & (self._doubted_s > PATIENCE_S)
        self.refutations += bool(refuted.any())
        if 2 * refuted.sum() > read.sum():
            self._belief = bank.split(self._blank().belief())
            afresh = self._readings(self._belief, window)
            self._belief = starting.stirred(self._belief, afresh, self._dynamics)
            self._known = np.zeros_like(read)
        new = refuted | (read & ~self._known)
        if new.any():
            self._begin(window, new)
        self._known = self._known | read
        self._unread &= ~read
        self._any_unread = bool(self._unread.any())

    def _screened(self, belief: Belief, readings: Readings) -> tuple[Belief, Bools]:
        """Correct the known cells, leaving out and naming those that contradict the belief."""
        doubted = starting.impossible(readings) & self._known
        while (cells := readings.window.read & self._known & ~doubted).any():
            after, surprise = readings.correct(belief, cells)
            odd = starting.odd_ones_out(readings, surprise)
            if not odd.any():
                return bank.weighed(after, surprise, first=bool(self._unread.all())), doubted
            doubted = doubted | odd
        return belief, doubted

    def _begin(self, window: Window, cells: Bools) -> None:
        readings = self._readings(self._belief, window)
        self._belief = belief = starting.placed(self._belief, readings, cells, self._dynamics)
        self._doubted_s[cells] = 0.0
        soc = belief.mean[:, State.SOC]
        sigma = np.full_like(soc, FIRST_SIGMA)
        readings = Readings(self._model, window, soc, sigma, belief.weight)
        self._belief = bank.weighed(*readings.correct(belief, cells, first=True), first=True)

    def _publish(self, circuit: Parameters) -> None:
        self._counter.rc_ohm = np.array([circuit.r1_ohm, circuit.r2_ohm])
        belief, mean = self._belief, self._belief.average
        self._gain = 1 + mean[State.CELL_GAIN] + mean[State.PACK_GAIN]
        self._counter.offset_a = float(mean[State.OFFSET, 0])
        rivalry = (belief.mean[:, State.SOC] - mean[State.SOC]) ** 2
        variance = belief.weight @ (belief.variance(State.SOC) + rivalry)
        relative_sigma, _ = sigmas(belief, State.SOC, self._known)
        hidden = np.where(self._known, 0.0, math.nan)
        self._estimate = Estimate(
            soc=mean[State.SOC] + hidden,
            sigma=np.sqrt(variance + np.interp(mean[State.SOC], *LEAST_SIGMA_BY_SOC) ** 2) + hidden,
            relative_sigma=relative_sigma + hidden,
            capacity_ah=self._capacity_ah / self._gain,
            resistance_ohm=circuit.r0_ohm * (1 + mean[State.OHMIC]),
            current_offset_a=self._counter.offset_a,
        )
