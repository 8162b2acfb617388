"""The SOC estimator: counts charge on every sample and corrects it by voltage twice a minute."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from drivers.arrays import Bools, Floats
from service.cells.model import CellModel, Parameters
from service.estimation import bank, starting, stored
from service.estimation.batch import Batch
from service.estimation.belief import Belief, compacted, drifted
from service.estimation.counter import WINDOW_S, Counter, Window
from service.estimation.fading import faded
from service.estimation.interface import Estimate, Health, Sample
from service.estimation.load_bias import LoadBias
from service.estimation.settings import EstimatorSettings
from service.estimation.states import Dynamics, State
from service.estimation.summary import Spread, Summary
from service.estimation.surprises import LEAST_SLOPE_V, Surprises, only
from service.estimation.voltage import Readings
from service.estimation.zeroing import zeroed

PATIENCE_S = 120.0  # for this long, a voltage that contradicts the SOC is taken for a bad reading
RECOVERY_S = 1800.0  # after the level is overturned, for this long nothing is to be relied on
# Full is itself no sharper than this, and empty, which moves with load and cold, even less so.
LEAST_SIGMA_BY_SOC = (0.0, 0.15), (0.008, 0.004)
FIRST_SIGMA = 0.005  # the stretch of curve on which a first voltage is tried
PARTING_SOC = 0.01  # of load; a cell that drifts out of line before that is leaking, not small
UNNOTICED_SOC = 0.008  # by which cells on a steep curve can part without a surprise
LOADED_OFFSETS = 5.0  # a current this far past the sensor's offset is a load
PLACED_SIGMA = 0.01  # a cell that is known this well has been seen off the plateau
LEAST_GAIN = 0.1  # only a wrong config gets this far, and it must not divide by zero
UNEQUAL_TEMPER = 0.25  # unequal cells fit the model less well, so it settles less between levels
MOST_WIDENINGS = 4  # in one window
PUBLISHED = [State.SOC, State.CELL_GAIN, State.OHMIC, State.LEAK, State.CHANNEL, State.PACK_GAIN]


class Estimator:
    """Cells count as matched until one surprises it, or a load could part them unnoticed."""

    def __init__(
        self,
        model: CellModel,
        capacity_ah: Floats,
        settings: EstimatorSettings,
        window_s: float = WINDOW_S,
        fitted: bool = False,
    ) -> None:
        """`fitted` says that the model was sized to these very cells."""
        self._model = model
        self._window_s = window_s
        self._capacity_ah = np.array(capacity_ah, dtype=float)
        self._cells = len(capacity_ah)
        self._settings = settings
        self._plateau = bool(model.on_plateau(np.array([0.5]))[0])
        self._any_batch = not (self._plateau or fitted)
        self._matched, self._unequal = (
            Dynamics(model, self._cells, settings, matched) for matched in (True, False)
        )
        self.refutations = 0  # how often voltage has overturned a believed SOC
        self._last_read: Sample | None = None
        self._start(self._blank(True).belief(), np.zeros(self._cells, dtype=bool), matched=True)

    def update(self, sample: Sample, last: bool = False) -> Estimate:
        """`last` closes the window early, as at the end of a log or before a gap in it."""
        counter = self._counter
        counter.add(sample)
        if math.isfinite(sample.cell_v[0]):
            self._last_read = sample
        first_voltage = self._any_unread and np.isfinite(sample.cell_v[self._unread]).any()
        if first_voltage or last or counter.due:
            self._correct(counter.close_window(sample.temperature_c))
        latest = self._estimate
        return Estimate(
            np.minimum(np.maximum(latest.soc + counter.charge * self._gain, 0.0), 1.0),
            latest.sigma,
            latest.relative_sigma,
            latest.capacity_ah,
            latest.resistance_ohm,
            latest.current_offset_a,
            latest.health,
        )

    def set_soc(self, soc: Floats, sigma: float) -> None:
        """Start again from known SOCs (NaN where not), unless the voltages flatly deny them."""
        soc = np.asarray(soc, dtype=float)
        known = ~np.isnan(soc)
        if soc.shape != (self._cells,) or not ((soc[known] >= 0) & (soc[known] <= 1)).all():
            raise ValueError(f"give {self._cells} SOCs, each from 0 to 1")
        if not 0 <= sigma <= 1:
            raise ValueError("sigma must be from 0 to 1")
        summary = self._blank(True)
        if known.any():
            summary.mean[State.SOC] = np.where(known, soc, soc[known].mean())
            summary.own[State.SOC, known] = sigma * self._matched.own_share
            summary.shared[State.SOC] = sigma
        self._start(summary.belief(), known, matched=True)

    def denies(self, soc: Floats, sigma: float) -> Bools:
        """The cells for which the last voltages would overturn `set_soc`."""
        trial = Estimator(self._model, self._capacity_ah, self._settings)
        trial.set_soc(soc, sigma)
        if self._last_read:
            trial.update(replace(self._last_read, interval_s=0.0, passed_as=0.0))
        return trial._estimate.health.surprised

    def snapshot(self) -> dict[str, Any]:
        summary, counter = Summary.of(self._belief, self._known), self._counter
        summary.mean[State.SOC] += counter.charge * self._gain
        sigmas = summary.own[State.SOC] * summary.own[State.CELL_GAIN]
        memory = stored.Memory(
            summary,
            self._known,
            counter.hysteresis,
            counter.rc_v[1],
            self._dynamics.matched,
            np.clip(
                self._estimate.health.covariance * self._gain / (sigmas + 1e-12), -0.999, 0.999
            ),
            self._unexplained,
            self._batch.skew,
        )
        return stored.encode(memory, self._model.name, self._capacity_ah)

    def restore(self, snapshot: dict[str, Any], age_s: float | None) -> None:
        """Resume from a snapshot, trusting it less with age. ValueError if it does not fit."""
        memory = stored.decode(snapshot, self._model.name, self._capacity_ah, self._blank)
        belief, slow_v = stored.aged(memory, self._model, age_s)
        self._start(belief, memory.known, memory.matched, memory.skew)
        self._counter.hysteresis = memory.hysteresis
        self._counter.rc_v[1:] = slow_v
        self._unexplained = memory.unexplained

    def _blank(self, matched: bool) -> Summary:
        return starting.blank(self._matched if matched else self._unequal, self._cells)

    def _start(self, belief: Belief, known: Bools, matched: bool, skew: float = 0.0) -> None:
        self._batch = Batch(self._cells, self._any_batch, skew if known.any() else None)
        self._counter = Counter(self._model, self._capacity_ah, self._window_s)
        self._dynamics = self._matched if matched else self._unequal
        self._belief = belief
        self._known = known
        self._unread, self._any_unread = np.ones_like(known), True
        self._surprises, self._surprised = Surprises(self._cells), np.zeros_like(known)
        self._bias = LoadBias(self._cells)
        self._unexplained = np.zeros(self._cells)  # SOC that a first voltage may have meant
        self._dosed = np.zeros(self._cells)  # the charge moved while the cells count as matched
        self._swing = self._widest_swing = 0.0  # the load's part of it
        self._doubted_s = math.inf  # a prior has earned no patience
        self._pack_refutations, self._refuted_s_ago = 0, math.inf
        self._publish(self._model.at(belief.average[State.SOC], np.nan))

    @property
    def _unnoticed_gain(self) -> float:
        """Cells any more unequal would have been out of line by now."""
        return UNNOTICED_SOC / (self._widest_swing + 1e-9)

    def _admit_unequal(self) -> None:
        """Widen the belief to the spreads of the settings, also for the charge moved so far."""
        before, after = self._dynamics, self._unequal
        self._dynamics = after
        own = np.sqrt(after.own**2 - before.own**2)
        own[State.CELL_GAIN] = min(own[State.CELL_GAIN], self._unnoticed_gain)
        shared = np.sqrt(after.shared**2 - before.shared**2)
        pack_sigma = self._estimate.health.pack_capacity_sigma
        errors = [only(State.SOC, (self._dosed - self._swing) * pack_sigma)]
        for state in (state for state in State if own[state]):
            errors.append(only(state, np.full(self._cells, own[state])))
            errors[-1][State.SOC] = self._dosed * own[state] * (state is State.CELL_GAIN)
        self._belief = self._belief.with_own(*errors)
        for state in (state for state in State if shared[state]):
            factor = np.zeros_like(self._belief.mean)
            factor[:, state] = shared[state]
            self._belief = self._belief.with_factor(factor)
        self._dosed = np.zeros(self._cells)

    def _correct(self, window: Window) -> None:
        """Each stage replaces the belief at once, so that a large one is never held many times."""
        if self._dynamics.matched:
            self._dosed = self._dosed + window.balance_charge + window.pack_charge
            self._swing += float(window.pack_charge.mean())
            loaded = window.load_a > LOADED_OFFSETS * self._dynamics.shared[State.OFFSET]
            self._widest_swing = max(self._widest_swing, abs(self._swing))
            parting = self._widest_swing > PARTING_SOC and self._surprises.any_yet
            if (loaded and (self._plateau or self._cells == 2)) or parting:  # two cannot outvote
                self._admit_unequal()
        self._surprises.advance(window)
        self._refuted_s_ago += window.duration_s
        self._surprised = self._placed = np.zeros_like(self._known)
        self._belief = bank.split(self._belief)
        moved = window.pack_charge + window.balance_charge
        if window.read.any() and not self._known.any():
            worth = starting.plausible(self._readings(self._belief, window, moved))
            self._belief = self._belief.select(worth)
        readings = self._readings(self._belief, window, moved)
        load_v = readings.drop_v + 4 * readings.unknown_v

        counted, drift = self._dynamics.drift(
            window, self._belief.average, load_v, readings.usual.error_v, self._batch.foreign
        )
        self._belief = drifted(self._belief, drift)
        self._belief.mean[:, State.SOC] += counted
        self._belief = zeroed(self._belief, window, self._dynamics.shared[State.OFFSET])
        if window.read.any():
            before = self._belief.average[State.SOC]
            self._read(readings)
            self._belief = self._unequal.bounded(self._belief)
            mean = self._belief.average
            # What is put down to a leak has come from nowhere too.
            gained = mean[State.SOC] - before - mean[State.LEAK] * window.duration_s / 3600
            well_known = self._estimate.relative_sigma < PLACED_SIGMA
            self._surprises.note_correction(gained - np.median(gained), well_known)
            self._belief = self._batch.follow(self._belief, self._counter)
        self._belief = compacted(self._belief)
        self._belief = bank.thinned(bank.split(self._belief))
        if self._known.any():
            mean = self._belief.average
            drop_v = readings.driven_v(1 + mean[State.OHMIC])
            self._bias.follow(self._model, mean[State.SOC], self._gain, moved, drop_v, self._placed)
        self._publish(readings.usual)

    def _readings(self, belief: Belief, window: Window, moved: Floats | float = 0.0) -> Readings:
        sigma = np.sqrt(belief.variance(State.SOC))
        return Readings(
            self._model, window, belief.mean[:, State.SOC] + moved, sigma, belief.weight
        )

    def _read(self, readings: Readings) -> None:
        """Use the voltages that can be believed, and drop the SOCs that no longer can."""
        window, read = readings.window, readings.window.read
        if self._unread.all():
            self._belief = starting.stirred(self._belief, readings, self._dynamics)
        resistance = 1 + self._belief.average[State.OHMIC]
        far = starting.far_off(readings, resistance) & self._known
        impossible = far & starting.out_of_reach(readings, resistance) if far.any() else far
        denied = 2 * impossible.sum() > read.sum()
        self._doubted_s += window.duration_s * denied
        overdue = denied and self._doubted_s > PATIENCE_S
        if 2 * far.sum() > read.sum() and (smaller := faded(self._belief, readings, overdue)):
            self._belief = smaller
        elif overdue:
            self._begin_afresh(window)
        elif denied:
            return
        else:
            self._surprised = self._correct_known(readings, impossible)
        self._doubted_s = 0.0
        refuted = self._surprised & (self._unread | ~self._known)
        self.refutations += bool(refuted.any())
        if (new := refuted | (read & ~self._known)).any():
            self._begin(window, new)
        self._known = self._known | read
        self._unread &= ~read
        self._any_unread = bool(self._unread.any())

    def _correct_known(self, readings: Readings, impossible: Bools) -> Bools:
        """Returns the cells that were out of line. A prior's are left out, to be placed anew."""
        first, compared = bool(self._unread.all()), self._cells > 2
        surprised = left_out = impossible & self._unread
        widenings = 0
        while (cells := readings.window.read & self._known & ~left_out).any():
            after, surprise = readings.correct(self._belief, cells)
            if (
                self._any_unread
                and (odd := starting.denied(readings, surprise) & self._unread).any()
            ):
                surprised, left_out = surprised | odd, left_out | odd
                continue
            apart_v = self._surprises.find(self._belief, readings, surprise)
            if not (compared and apart_v.any()):
                temper = 1.0 if self._dynamics.matched or not compared else UNEQUAL_TEMPER
                after = after if widenings else bank.weighed(after, surprise, first, temper)
                in_line = cells & ~surprised & compared
                self._belief = self._surprises.confirmed(after, readings, surprise, in_line)
                break
            surprised, widenings = surprised | ((apart_v != 0) & ~self._unread), widenings + 1
            if widenings > MOST_WIDENINGS:
                left_out = left_out | (apart_v != 0)
            elif self._dynamics.matched and not first:
                self._admit_unequal()
            else:
                self._belief = self._surprises.widened(self._belief, readings, apart_v)
                readings = self._readings(self._belief, readings.window)
        return surprised

    def _begin_afresh(self, window: Window) -> None:
        if math.isfinite(self._doubted_s):  # else it is a prior that was wrong
            self._pack_refutations, self._refuted_s_ago = self._pack_refutations + 1, 0.0
        self._belief = bank.split(self._blank(self._dynamics.matched).belief())
        self._batch = Batch(self._cells, self._any_batch)
        afresh = self._readings(self._belief, window)
        self._belief = starting.stirred(self._belief, afresh, self._dynamics)
        self._surprised, self._known = window.read, np.zeros_like(window.read)

    def _begin(self, window: Window, cells: Bools) -> None:
        readings = self._readings(self._belief, window)
        belief, unexplained = starting.placed(self._belief, readings, cells, self._dynamics)
        self._belief = belief
        self._placed = self._placed | cells
        self._unexplained = np.where(cells, unexplained, self._unexplained)
        self._surprises.strayed = np.where(cells, 1.5 * unexplained, self._surprises.strayed)
        soc = belief.mean[:, State.SOC]
        sigma = np.full_like(soc, FIRST_SIGMA)
        readings = Readings(self._model, window, soc, sigma, belief.weight)
        self._belief = bank.weighed(*readings.correct(belief, cells, first=True), first=True)
        self._batch.note_placed(self._belief.average[State.SOC], cells)

    def _publish(self, circuit: Parameters) -> None:
        self._counter.rc_ohm = np.array([circuit.r1_ohm, circuit.r2_ohm])
        belief, mean = self._belief, self._belief.average
        self._gain = np.maximum(1 + mean[State.CELL_GAIN] + mean[State.PACK_GAIN], LEAST_GAIN)
        self._counter.offset_a = float(mean[State.OFFSET, 0])
        spread = Spread(belief, PUBLISHED, self._known)
        relative_sigma, gain_sigma, ohmic_sigma, leak_sigma, offset_sigma_v, _ = spread.own
        self._unexplained = np.where(relative_sigma < PLACED_SIGMA, 0.0, self._unexplained)
        if not self._surprises.load_has_stepped:
            ohmic_sigma = ohmic_sigma + np.abs(mean[State.OHMIC]) * (self._unexplained > 0)
        unplaced = (self._unexplained / 2) ** 2
        unplaced += unplaced.sum() / self._cells**2  # such a cell blurs the mean too
        rivalry = (belief.mean[:, State.SOC] - mean[State.SOC]) ** 2
        variance = belief.weight @ (belief.variance(State.SOC) + rivalry) + unplaced
        variance += np.interp(mean[State.SOC], *LEAST_SIGMA_BY_SOC) ** 2 + self._batch.skew**2
        if self._dynamics.matched and self._cells > 1:
            # Unequal cells would have taken their charge unequally, and would sag unequally.
            unequal = self._unequal.own[State.CELL_GAIN], self._unequal.shared[State.PACK_GAIN]
            dose_sigma = np.abs(self._dosed) * math.hypot(*unequal)
            variance += np.minimum(dose_sigma, self._surprises.strayed) ** 2
            drop_v = circuit.r0_ohm * self._surprises.load_a * self._unequal.own[State.OHMIC]
            variance += (drop_v / np.maximum(circuit.ocv_slope_v, LEAST_SLOPE_V)) ** 2
            gain_sigma = np.maximum(gain_sigma, min(unequal[0], self._unnoticed_gain / 2))
        hidden = np.where(self._known, 0.0, math.nan)
        self._estimate = Estimate(
            soc=mean[State.SOC] + hidden,
            sigma=np.sqrt(variance) + hidden,
            relative_sigma=np.sqrt(relative_sigma**2 + unplaced) + hidden,
            capacity_ah=self._capacity_ah / self._gain,
            resistance_ohm=circuit.r0_ohm * (1 + mean[State.OHMIC]),
            current_offset_a=self._counter.offset_a,
            health=Health(
                capacity_sigma=gain_sigma / self._gain,
                pack_capacity_sigma=float(spread.shared[-1] / self._gain.mean()),
                covariance=spread.covariance(State.SOC, State.CELL_GAIN) / self._gain,
                resistance=1 + mean[State.OHMIC],
                resistance_sigma=ohmic_sigma,
                leak=mean[State.LEAK],
                leak_sigma=leak_sigma,
                offset_v=mean[State.CHANNEL],
                offset_sigma_v=offset_sigma_v,
                surprised=self._surprised,
                unconfirmed=self._surprises.unconfirmed(self._bias.soc),
                contradicted=0 < self._doubted_s < math.inf or self._refuted_s_ago < RECOVERY_S,
                refutations=self._pack_refutations,
            ),
        )
