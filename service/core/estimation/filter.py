"""Corrects the belief by one window's voltages."""

import math
from dataclasses import replace

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, everywhere, largest, mean_of, median_of, smallest
from service.core.cells.model import CellModel
from service.core.estimation import bank, disturbance, handover, placement
from service.core.estimation.batch import Batch
from service.core.estimation.belief import Belief, compacted, drifted
from service.core.estimation.capacity_fade import past_plateau, with_fade
from service.core.estimation.load_bias import LoadBias
from service.core.estimation.memory import UNNOTICED_SOC, FilterMemory
from service.core.estimation.parting import Parting
from service.core.estimation.resumption import HiddenOffset
from service.core.estimation.sensor_offset import with_rest_offset
from service.core.estimation.settings import EstimatorSettings
from service.core.estimation.states import Dynamics, SavedDrift, State
from service.core.estimation.summary import Summary
from service.core.estimation.surprises import Surprises, only
from service.core.estimation.uncertainty import Uncertainty
from service.core.estimation.voltage import Readings
from service.core.learning.lesson import Change
from service.core.window import Window

PATIENCE_S = 120.0  # for this long, a voltage that contradicts the SOC is taken for a bad reading
FIRST_SIGMA = 0.005  # the stretch of curve on which a first voltage is tried
PARTING_SOC = 0.01  # of load; a cell that drifts out of line before that is leaking, not small
UNREAD_SOC = 0.05  # moved with no cell read; matched and unequal cells would have looked alike
LOADED_OFFSETS = 5.0  # a current this far past the sensor's offset is a load
UNEQUAL_TEMPER = 0.25  # unequal cells fit the model less well, so it settles less between levels
MOST_WIDENINGS = 4  # in one window


class Filter:
    """Cells count as matched until one surprises it, or a load could part them unnoticed."""

    def __init__(self, model: CellModel, capacity_ah: Floats, settings: EstimatorSettings) -> None:
        self.model, self.cells = model, len(capacity_ah)
        self.any_batch = not (model.has_plateau or model.coverage)
        self.matched, self.unequal = (
            Dynamics(model, self.cells, settings, matched) for matched in (True, False)
        )
        self.uncertainty = Uncertainty(capacity_ah, self.unequal, model)

    def blank(self, matched: bool) -> Summary:
        return placement.blank(self.matched if matched else self.unequal, self.cells)

    def begun(
        self, belief: Belief, known: Bools, matched: bool, skew: float, before: FilterMemory | None
    ) -> FilterMemory:
        """A fresh start from this belief. Only the counts go on from `before`."""
        memory = FilterMemory(
            belief,
            matched,
            known,
            unread=np.ones_like(known),
            surprised=np.zeros_like(known),
            unexplained=np.zeros(self.cells),
            dosed=np.zeros(self.cells),
            batch=Batch.blank(self.cells, self.any_batch, skew if anywhere(known) else None),
            surprises=Surprises.blank(self.cells),
            bias=LoadBias.blank(self.cells),
            hidden=HiddenOffset(np.zeros(self.cells)),
            parting=Parting.blank(self.cells),
            corrections=before.corrections if before else 0,
            refutations=before.refutations if before else 0,
        )
        self.uncertainty.publish(memory, self.model.at(belief.average[State.SOC], np.nan))
        return memory

    def taken_over(
        self, before: FilterMemory, change: Change, charge: Floats | float, counted: Floats
    ) -> FilterMemory:
        """From another model's filter. What was unconfirmed stays so, unless it is explained."""
        belief = handover.belief_after(before, change, charge, counted, self.blank(False))
        memory = replace(
            before.successor(),
            belief=belief,
            matched=False,
            dosed=np.zeros(self.cells),
            batch=Batch.blank(self.cells, False) if self.model.coverage else replace(before.batch),
            drift=SavedDrift(),
            doubted_s=0.0,
            refuted_s_ago=math.inf,
        )
        memory.surprises.settle(change.explained)
        mean = belief.average
        gain = 1 + mean[State.CELL_GAIN] + mean[State.PACK_GAIN]
        memory.bias.settle(change.explained, mean[State.SOC], gain)
        self.uncertainty.publish(memory, self.model.at(belief.average[State.SOC], change.heat_c))
        return memory

    def corrected(self, before: FilterMemory, window: Window, proven: bool) -> FilterMemory:
        """`before` stays as it is, so this may run beside the control cycle."""
        correction = _Correction(self, before.successor())
        correction.apply(window, proven)
        return correction.memory


class _Correction:
    def __init__(self, setup: Filter, memory: FilterMemory) -> None:
        self.memory = memory
        self._setup, self._model, self._cells = setup, setup.model, setup.cells
        self._placed = np.zeros_like(memory.known)

    @property
    def _dynamics(self) -> Dynamics:
        return self._setup.matched if self.memory.matched else self._setup.unequal

    def _admit_unequal(self) -> None:
        """Widen the belief to the spreads of the settings, also for the charge moved so far."""
        memory = self.memory
        before, after = self._dynamics, self._setup.unequal
        memory.matched, memory.drift = False, SavedDrift()
        own = np.sqrt(after.own**2 - before.own**2)
        own[State.CELL_GAIN] = min(own[State.CELL_GAIN], memory.unnoticed_gain)
        shared = np.sqrt(after.shared**2 - before.shared**2)
        pack_sigma = memory.published.estimate.health.pack_capacity_sigma
        errors = [only(State.SOC, (memory.dosed - memory.swing) * pack_sigma)]
        for state in (state for state in State if own[state]):
            errors.append(only(state, np.full(self._cells, own[state])))
            errors[-1][State.SOC] = memory.dosed * own[state] * (state is State.CELL_GAIN)
        memory.belief = memory.belief.with_own(*errors)
        for state in (state for state in State if shared[state]):
            memory.belief = memory.belief.with_shared(state, shared[state])
        memory.dosed = np.zeros(self._cells)

    def apply(self, window: Window, proven: bool) -> None:
        """Each stage replaces the belief at once, so that a large one is never held many times."""
        memory = self.memory
        if memory.matched:
            memory.dosed = memory.dosed + window.balance_charge + window.pack_charge
            memory.swing += mean_of(window.pack_charge)
            loaded = window.load_a > LOADED_OFFSETS * self._dynamics.shared[State.OFFSET]
            memory.widest_swing = max(memory.widest_swing, abs(memory.swing))
            # Cells that were placed under load can part without a surprise.
            odd = memory.surprises.any_yet or largest(np.abs(memory.bias.soc)) > UNNOTICED_SOC
            parting = odd and memory.widest_swing > PARTING_SOC
            unread = smallest(memory.surprises.unread) > UNREAD_SOC
            hidden = self._model.has_plateau or unread or self._cells == 2  # two cannot outvote
            if parting or window.uncounted or (loaded and hidden):
                self._admit_unequal()
        memory.surprises.advance(window)
        memory.refuted_s_ago += window.duration_s
        if resumed := memory.resumption:
            memory.resumption = replace(resumed, age_s=resumed.age_s + window.duration_s)
        memory.surprised = np.zeros_like(memory.known)
        memory.belief = bank.split(memory.belief)
        moved = window.charge
        if anywhere(window.read) and not anywhere(memory.known):
            worth = placement.plausible(self._readings(memory.belief, window, moved))
            memory.belief = memory.belief.select(worth)
        readings = self._readings(memory.belief, window, moved)
        memory.ranking = memory.ranking.after(readings, memory.belief.weight, memory.bias.tried)
        load_v = readings.drop_v + 4 * readings.unknown_v

        counted, drift = self._dynamics.drift(
            window,
            memory.belief.average,
            load_v,
            readings.usual.error_v,
            memory.batch.foreign,
            memory.drift,
        )
        drain = disturbance.drain_per_s(
            window, self._model, not memory.matched, readings.load_v / 2
        )
        drift.own_variance[State.SOC] += disturbance.variance(
            drain, window, memory.published.estimate
        )
        memory.belief = drifted(memory.belief, drift)
        memory.belief.mean[:, State.SOC] += counted
        memory.belief = with_rest_offset(memory.belief, window, self._dynamics.shared[State.OFFSET])
        if anywhere(window.read):
            before = memory.belief.average[State.SOC]
            unwatched = memory.unread & (memory.resumption is not None)
            self._read(readings)
            memory.belief = self._setup.unequal.bounded(memory.belief)
            mean = memory.belief.average
            # What is put down to a leak has come from nowhere too.
            gained = mean[State.SOC] - before - mean[State.LEAK] * window.duration_s / 3600
            sigma = memory.published.estimate.relative_sigma
            memory.parting.follow(window, gained, memory.published.estimate)
            gained = gained - median_of(gained)
            # What has happened unwatched, or is another balancer's doing, has a cause.
            explained = unwatched | (gained * drain * window.other_c_rate < 0)
            memory.surprises.note_correction(gained * ~explained, sigma)
            if window.supplying is not None:
                memory.surprises.settle(window.supplying)
            memory.belief = memory.batch.follow(memory.belief, proven)
        memory.belief = compacted(memory.belief)
        memory.belief = bank.thinned(bank.split(memory.belief))
        if anywhere(memory.known):
            mean, gain = memory.belief.average, memory.published.gain
            memory.bias.follow(readings, mean[State.SOC], gain, 1 + mean[State.OHMIC], self._placed)
        self._setup.uncertainty.publish(memory, readings.usual)

    def _readings(self, belief: Belief, window: Window, moved: Floats | float = 0.0) -> Readings:
        sigma = np.sqrt(belief.variance(State.SOC))
        return Readings(
            self._model, window, belief.mean[:, State.SOC] + moved, sigma, belief.weight
        )

    def _read(self, readings: Readings) -> None:
        """Use the voltages that can be believed, and drop the SOCs that no longer can."""
        memory = self.memory
        window, read = readings.window, readings.window.read
        if (resumed := memory.resumption) and anywhere(first := read & memory.unread):
            jumped = np.where(first, resumed.jumps(memory.belief, readings), resumed.jumped)
            memory.resumption = replace(resumed, jumped=jumped)
            if anywhere(new := first & (jumped != 0)):
                memory.hidden.note(jumped * new, readings, memory.belief.weight)
                self._doubt_identity(new)
        if everywhere(memory.unread):
            memory.belief = placement.with_polarisation(memory.belief, readings, self._dynamics)
        resistance = 1 + memory.belief.average[State.OHMIC]
        far = placement.far_off(readings, resistance) & memory.known
        impossible = far & placement.out_of_reach(readings, resistance) if anywhere(far) else far
        denied = 2 * impossible.sum() > read.sum()
        memory.doubted_s += window.duration_s * denied
        overdue = denied and memory.doubted_s > PATIENCE_S
        at_end = 2 * far.sum() > read.sum() or past_plateau(memory.belief, readings)
        if at_end and (smaller := with_fade(memory.belief, readings, overdue)):
            memory.belief = smaller
        elif overdue:
            self._begin_afresh(window)
        elif denied:
            return
        else:
            memory.surprised = self._correct_known(readings, impossible)
        memory.doubted_s = 0.0
        refuted = memory.surprised & (memory.unread | ~memory.known)
        memory.refutations += anywhere(refuted)
        if anywhere(new := refuted | (read & ~memory.known)):
            self._begin(window, new)
        memory.known = memory.known | read
        memory.unread = memory.unread & ~read

    def _correct_known(self, readings: Readings, impossible: Bools) -> Bools:
        """Returns the cells that were out of line. A prior's are left out, to be placed anew."""
        memory = self.memory
        first, compared = everywhere(memory.unread), self._cells > 2
        if memory.resumption and anywhere(memory.unread):
            impossible = impossible | (memory.resumption.jumped != 0)
        surprised = left_out = impossible & memory.unread
        widenings, before_h = 0, memory.surprises.suspect_h
        while anywhere(cells := readings.window.read & memory.known & ~left_out):
            after, surprise = readings.correct(memory.belief, cells)
            if anywhere(memory.unread) and anywhere(
                odd := placement.denied(readings, surprise) & memory.unread
            ):
                surprised, left_out = surprised | odd, left_out | odd
                continue
            apart_v = memory.surprises.find(memory.belief, readings, surprise)
            if not (compared and anywhere(apart_v)):
                temper = 1.0 if memory.matched or not compared else UNEQUAL_TEMPER
                after = after if widenings else bank.weighed(after, surprise, first, temper)
                in_line = cells & ~surprised & compared
                memory.belief = memory.surprises.confirmed(after, readings, surprise, in_line)
                self._doubt_identity(memory.surprises.suspect_h > before_h)
                break
            self._doubt_identity(apart_v != 0)
            surprised, widenings = surprised | ((apart_v != 0) & ~memory.unread), widenings + 1
            if widenings > MOST_WIDENINGS:
                left_out = left_out | (apart_v != 0)
            elif memory.matched and not first:
                self._admit_unequal()
            else:
                memory.belief = memory.surprises.widened(memory.belief, readings, apart_v)
                readings = self._readings(memory.belief, readings.window)
        return surprised

    def _doubt_identity(self, odd: Bools) -> None:
        memory = self.memory
        if memory.resumption:
            memory.resumption, memory.belief = memory.resumption.with_swaps(memory.belief, odd)

    def _begin_afresh(self, window: Window) -> None:
        memory = self.memory
        if math.isfinite(memory.doubted_s):  # else it is a prior that was wrong
            memory.refuted_s_ago = 0.0
        memory.belief = bank.split(self._setup.blank(memory.matched).belief())
        memory.batch = replace(
            Batch.blank(self._cells, self._setup.any_batch), slowed=memory.batch.slowed
        )
        afresh = self._readings(memory.belief, window)
        memory.belief = placement.with_polarisation(memory.belief, afresh, self._dynamics)
        memory.surprised, memory.known = window.read, np.zeros_like(window.read)

    def _begin(self, window: Window, cells: Bools) -> None:
        memory = self.memory
        readings = self._readings(memory.belief, window)
        belief, unexplained = placement.placed(memory.belief, readings, cells, self._dynamics)
        memory.belief = belief
        self._placed = self._placed | cells
        memory.unexplained = np.where(cells, unexplained, memory.unexplained)
        memory.surprises.strayed = np.where(cells, 1.5 * unexplained, memory.surprises.strayed)
        soc = belief.mean[:, State.SOC]
        sigma = np.full_like(soc, FIRST_SIGMA)
        readings = Readings(self._model, window, soc, sigma, belief.weight)
        memory.belief = bank.weighed(*readings.correct(belief, cells, first=True), first=True)
        memory.batch.note_placed(memory.belief.average[State.SOC], cells)
