"""The SOC estimator: counts charge on every sample and corrects it by voltage every few seconds."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from drivers.arrays import Bools, Floats
from service.cells.model import CellModel
from service.estimation import bank
from service.estimation import snapshot as stored
from service.estimation.belief import Belief, compacted, drifted
from service.estimation.counter import Counter, Window
from service.estimation.interface import Estimate, Sample
from service.estimation.settings import EstimatorSettings
from service.estimation.states import DAY_S, SELF_DISCHARGE, UNKNOWN_SPREAD, Dynamics, State
from service.estimation.summary import Summary, sigmas
from service.estimation.voltage import Curve, Readings

WINDOW_S = 10.0
PATIENCE = 12  # windows for which a contradicting voltage is taken for a bad reading
FLOOR = 0.004  # full and empty are themselves no sharper than this
UNKNOWN_AGE_S = 30 * DAY_S
UNWATCHED_C_RATE = 0.2


class Estimator:
    def __init__(self, model: CellModel, capacity_ah: Floats, settings: EstimatorSettings) -> None:
        self._model = model
        self._capacity_ah = np.array(capacity_ah, dtype=float)
        self._dynamics = Dynamics(model, self._capacity_ah, settings)
        self._curve = Curve(model)
        self._window_s = WINDOW_S / model.speedup
        self.refutations = 0  # how often voltage has overturned a believed SOC
        self._start(self._blank(), known=np.zeros(len(capacity_ah), dtype=bool))

    def update(self, sample: Sample) -> Estimate:
        counter = self._counter
        counter.add(sample)
        if counter.duration_s >= self._window_s * 0.999 or self._is_awaited(sample):
            self._correct(counter.close_window(sample.temperature_c))
        last = self._estimate
        soc = np.minimum(np.maximum(last.soc + counter.charge * self._gain, 0.0), 1.0)
        return Estimate(
            soc,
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
        if soc.shape != self._capacity_ah.shape or (np.abs(soc[known] - 0.5) > 0.5).any():
            raise ValueError(f"give {len(self._capacity_ah)} SOCs, each from 0 to 1")
        if not 0 <= sigma <= 1:
            raise ValueError("sigma must be from 0 to 1")
        summary = self._blank()
        if known.any():
            summary.mean[State.SOC] = np.where(known, soc, soc[known].mean())
            summary.own[State.SOC, known] = sigma * self._dynamics.own_share
            summary.shared[State.SOC] = sigma
        self._start(summary, known)

    def snapshot(self) -> dict[str, Any]:
        cells = self._known if self._known.any() else ~self._known
        own, shared = zip(*(sigmas(self._belief, state, cells) for state in State), strict=True)
        mean = np.tensordot(self._belief.weight, self._belief.mean, axes=1)
        mean[State.SOC] += self._counter.charge * self._gain
        summary = Summary(mean, np.array(own), np.array(shared))
        hysteresis = self._counter.hysteresis + mean[State.BRANCH]
        return stored.encode(self._model.name, self._capacity_ah, summary, self._known, hysteresis)

    def restore(self, snapshot: dict[str, Any], age_s: float | None) -> None:
        """Resume from a snapshot. With age the level fades quickly, the differences slowly."""
        summary, known, hysteresis = stored.decode(
            snapshot, self._model.name, self._capacity_ah, self._blank()
        )
        if age_s is None or not 0 <= age_s < math.inf:
            age_s = UNKNOWN_AGE_S
        used = min(UNWATCHED_C_RATE * age_s / 3600, 0.5)
        own = summary.own
        own[State.SOC] = np.sqrt(
            own[State.SOC] ** 2
            + (used * own[State.CELL_GAIN]) ** 2
            + SELF_DISCHARGE**2 * age_s / DAY_S
        )
        summary.shared[State.SOC] = math.hypot(summary.shared[State.SOC], used)
        self._start(summary, known)
        self._counter.hysteresis = hysteresis * math.exp(-self._model.hysteresis_rate * used)

    def _blank(self) -> Summary:
        cells = len(self._capacity_ah)
        own = np.repeat(self._dynamics.own[:, None], cells, axis=1)
        summary = Summary(np.zeros_like(own), own, self._dynamics.shared.copy())
        summary.mean[State.SOC], summary.shared[State.SOC] = 0.5, 1.0
        summary.own[State.SOC] = UNKNOWN_SPREAD * self._dynamics.own_share
        summary.shared[State.BRANCH] = 0.6
        return summary

    def _start(self, summary: Summary, known: Bools) -> None:
        self._counter = Counter(self._model, self._capacity_ah)
        self._belief = bank.split(summary.belief())
        self._known = known
        self._unread = np.ones_like(known)
        self._waiting = True
        self._doubt = np.full(len(known), PATIENCE)
        self._publish(np.full(len(known), np.nan))

    def _is_awaited(self, sample: Sample) -> bool:
        """A cell's first voltage is used at once."""
        return self._waiting and bool(np.isfinite(sample.cell_v[self._unread]).any())

    def _correct(self, window: Window) -> None:
        self._curve.follow(float(window.temperature_c.mean()))
        belief = self._belief
        pack_gain = float(belief.weight @ belief.mean[:, State.PACK_GAIN, 0])
        readings = Readings(
            self._model,
            self._curve,
            window,
            belief.mean[:, State.SOC] + window.pack_charge + window.balance_charge,
            self._window_s,
        )
        load_v = belief.weight @ (
            readings.ohmic_v + readings.polarisation_v + 4 * readings.unknown_v
        )
        counted, drift = self._dynamics.drift(window, pack_gain, load_v * window.read)
        belief = drifted(belief, drift)
        belief.mean[:, State.SOC] += counted
        if window.read.any():
            belief = self._read(belief, readings)
        self._belief = compacted(bank.thinned(bank.split(belief)))
        self._publish(readings.cell.r0_ohm.mean(axis=0))

    def _read(self, belief: Belief, readings: Readings) -> Belief:
        window = readings.window
        contradicted = readings.contradicts(belief) & self._known
        self._doubt = np.where(window.read, (self._doubt + 1) * contradicted, self._doubt)
        refuted = window.read & (self._doubt > PATIENCE)
        self.refutations += bool(refuted.any())
        restart = refuted.sum() > window.read.sum() / 2
        if restart:
            belief = bank.split(self._blank().belief())
            self._known = np.zeros_like(self._known)
            readings = Readings(
                self._model, self._curve, window, belief.mean[:, State.SOC], self._window_s
            )
        if restart or self._unread.all():
            belief = self._stirred(belief, readings)
        new = window.read & (refuted | ~self._known)
        fresh = bool((new | (window.read & self._unread)).any())
        if new.any():
            belief = readings.seed(belief, new)
            self._doubt[new] = 0
        self._known = self._known | window.read
        self._unread = self._unread & ~window.read
        self._waiting = bool(self._unread.any())
        readings.window = window._replace(read=window.read & (self._doubt == 0))
        if not readings.window.read.any():
            return belief
        return bank.weighed(*readings.correct(belief, fresh), fresh)

    def _stirred(self, belief: Belief, readings: Readings) -> Belief:
        """What flowed before the first reading is unknown, and has left its polarisation."""
        cell = readings.cell
        earlier_a = np.hypot(
            readings.window.rms_a, 0.05 * self._model.capacity_ah * self._model.speedup
        )
        factor = np.zeros_like(belief.mean)
        factor[:, State.LAG] = ((cell.r1_ohm + cell.r2_ohm) * earlier_a + readings.unknown_v).mean(
            axis=1, keepdims=True
        )
        own = belief.own.copy()
        own[:, State.LAG, State.LAG] += (
            self._dynamics.own[State.POLARISATION]
            * (cell.r1_ohm + cell.r2_ohm)
            * readings.window.rms_a
        ) ** 2
        return replace(
            belief, own=own, shared=np.concatenate([belief.shared, factor[:, None]], axis=1)
        )

    def _publish(self, r0_ohm: Floats) -> None:
        belief, known = self._belief, self._known
        weight = belief.weight
        mean = np.einsum("h,hsc->sc", weight, belief.mean)
        self._gain = 1 + mean[State.CELL_GAIN] + mean[State.PACK_GAIN]
        self._counter.offset_a = float(mean[State.OFFSET, 0])
        rivalry = (belief.mean[:, State.SOC] - mean[State.SOC]) ** 2
        sigma = np.sqrt(weight @ (belief.variance(State.SOC) + rivalry) + FLOOR**2)
        relative, _ = sigmas(belief, State.SOC, known if known.any() else ~known)
        hidden = np.where(known, 0.0, np.nan)
        self._estimate = Estimate(
            soc=mean[State.SOC] + hidden,
            sigma=sigma + hidden,
            relative_sigma=relative + hidden,
            capacity_ah=self._capacity_ah / self._gain,
            resistance_ohm=r0_ohm * (1 + mean[State.OHMIC]),
            current_offset_a=self._counter.offset_a,
        )
