"""One step of the Kalman filter on an equivalent-circuit model (Plett, 2004), for a string.

It predicts from the charge counted in a window, and updates by that window's voltages. Cells begin
as *matched*, with narrow priors on capacity and resistance. They become *unequal*, with the spreads
of the settings, once one is an outlier or a load could have parted them unnoticed.
"""

from dataclasses import replace

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, everywhere, largest, mean_of, median_of, smallest
from service.core import tuning
from service.core.cells.model import CellModel
from service.core.estimation import disturbance, gaussian_sum, handover, initialisation
from service.core.estimation.batch import Batch
from service.core.estimation.belief import Belief, compacted, predicted
from service.core.estimation.capacity_bias import CapacityBias
from service.core.estimation.capacity_fade import past_plateau, with_fade
from service.core.estimation.curve_error import CurveError
from service.core.estimation.drift_bias import DriftBias
from service.core.estimation.innovations import Innovations, beyond_gate
from service.core.estimation.memory import FilterMemory
from service.core.estimation.observation import Voltages
from service.core.estimation.publication import Publisher
from service.core.estimation.resistance_bias import ResistanceBias
from service.core.estimation.resumption import HiddenOffset
from service.core.estimation.sensor_offset import with_rest_offset
from service.core.estimation.settings import EstimatorSettings
from service.core.estimation.signatures import inflated
from service.core.estimation.states import DeferredNoise, Dynamics, State, gain_of, only
from service.core.estimation.summary import Summary
from service.core.learning.lesson import Change
from service.core.window import Window


class Filter:
    def __init__(self, model: CellModel, label_ah: Floats, settings: EstimatorSettings) -> None:
        self.model, self.cells = model, len(label_ah)
        self.matched, self.unequal = (
            Dynamics(model, self.cells, settings, matched) for matched in (True, False)
        )
        self.publisher = Publisher(label_ah, self.unequal, model)

    def blank(self, matched: bool) -> Summary:
        return initialisation.blank(self.matched if matched else self.unequal, self.cells)

    def begun(
        self, belief: Belief, known: Bools, matched: bool, skew: float, before: FilterMemory | None
    ) -> FilterMemory:
        """A fresh start from this belief. Only the counts go on from `before`."""
        cells = self.cells
        memory = FilterMemory(
            belief,
            matched,
            known,
            unread=np.ones_like(known),
            outlier=np.zeros_like(known),
            unexplained=np.zeros(cells),
            counted=np.zeros(cells),
            innovations=Innovations.blank(cells),
            curve_error=CurveError.blank(cells, self.model, skew if anywhere(known) else None),
            drift_bias=DriftBias.blank(cells),
            resistance_bias=ResistanceBias.blank(cells),
            capacity_bias=CapacityBias(np.zeros(cells), np.zeros(cells)),
            hidden=HiddenOffset(np.zeros(cells)),
            corrections=before.corrections if before else 0,
            refutations=before.refutations if before else 0,
        )
        self.publisher.publish(memory, self.model.at(belief.average[State.SOC], np.nan))
        return memory

    def taken_over(
        self, before: FilterMemory, change: Change, charge: Floats | float, counted: Floats
    ) -> FilterMemory:
        """From another model's filter. A cell keeps its biases unless the fit explains it."""
        memory = before.successor()
        memory.belief = handover.belief_after(before, change, charge, counted, self.blank(False))
        memory.matched, memory.deferred, memory.inconsistent_s = False, DeferredNoise(), 0.0
        if self.model.coverage:
            memory.curve_error, memory.batch = CurveError.blank(self.cells, self.model), Batch()
        mean = memory.belief.average
        memory.innovations.mean = memory.innovations.mean * ~change.explained
        memory.drift_bias.explain(change.explained)
        memory.resistance_bias.explain(change.explained, mean[State.SOC], gain_of(mean))
        self.publisher.publish(memory, self.model.at(mean[State.SOC], change.heat_c))
        return memory

    def corrected(self, before: FilterMemory, window: Window, proven: bool) -> FilterMemory:
        """`proven` says that the pack has borne out the curve. `before` stays as it is."""
        step = _Step(self, before.successor(), window)
        step.run(proven)
        return step.memory


class _Step:
    """Each stage replaces the belief at once, so that a large one is never held many times."""

    def __init__(self, setup: Filter, memory: FilterMemory, window: Window) -> None:
        self.memory, self._window = memory, window
        self._setup, self._model, self._cells = setup, setup.model, setup.cells
        self._placed = np.zeros_like(memory.known)

    def run(self, proven: bool) -> None:
        memory, window = self.memory, self._window
        if memory.matched and self._may_have_parted():
            self._admit_unequal()
        memory.innovations.advance(window)
        memory.outlier, memory.load_a = np.zeros_like(memory.known), window.load_a
        if resumed := memory.resumption:
            memory.resumption = replace(resumed, age_s=resumed.age_s + window.duration_s)
        memory.belief = gaussian_sum.split(memory.belief)
        if anywhere(window.read) and not anywhere(memory.known):
            plausible = initialisation.plausible(self._voltages(window.charge))
            memory.belief = memory.belief.select(plausible)
        voltages, bias = self._voltages(window.charge), memory.resistance_bias
        memory.ranking = memory.ranking.after(voltages, memory.belief.weight, bias.tried)

        drain = disturbance.drain_per_s(voltages, in_use=not memory.matched)
        self._predict(voltages, drain)
        if anywhere(window.read):
            before, unwatched = memory.belief.average, memory.unread & bool(memory.resumption)
            self._update(voltages)
            self._note_correction(before, unwatched, drain)
            memory.curve_error.follow(mean_of(memory.belief.average[State.SOC]), proven)
            memory.batch, memory.belief = memory.batch.after(
                memory.belief, self._model, memory.curve_error.misread
            )
        memory.belief = compacted(memory.belief)
        memory.belief = gaussian_sum.thinned(gaussian_sum.split(memory.belief))
        if anywhere(memory.known):
            bias.follow(voltages, memory.belief.average, memory.published.gain, self._placed)
        self._setup.publisher.publish(memory, voltages.usual)

    @property
    def _dynamics(self) -> Dynamics:
        return self._setup.matched if self.memory.matched else self._setup.unequal

    def _voltages(self, moved: Floats | float = 0.0) -> Voltages:
        belief = self.memory.belief
        soc, sigma = belief.mean[:, State.SOC] + moved, np.sqrt(belief.variance(State.SOC))
        return Voltages(self._model, self._window, soc, sigma, belief.weight)

    def _may_have_parted(self) -> bool:
        memory, window = self.memory, self._window
        memory.counted = memory.counted + window.charge
        memory.swing += mean_of(window.pack_charge)
        memory.widest_swing = max(memory.widest_swing, abs(memory.swing))
        biased = largest(np.abs(memory.resistance_bias.soc)) > tuning.PLACED_SOC
        odd = memory.innovations.any_outlier or biased
        seen = odd and memory.widest_swing > tuning.PLACED_SOC
        hidden = self._model.has_plateau or smallest(memory.innovations.unread) > tuning.SWING_SOC
        return seen or window.uncounted or (hidden and not self._model.at_rest(window.load_a))

    def _admit_unequal(self) -> None:
        """Widen the belief to the spreads of the settings, also for the charge moved so far."""
        memory = self.memory
        before, after = self._dynamics, self._setup.unequal
        memory.matched, memory.deferred = False, DeferredNoise()
        own = np.sqrt(after.own**2 - before.own**2)
        own[State.CELL_GAIN] = min(own[State.CELL_GAIN], memory.unnoticed_gain)
        shared = np.sqrt(after.shared**2 - before.shared**2)
        pack_sigma = memory.published.estimate.health.pack_capacity_sigma
        errors = [only(State.SOC, (memory.counted - memory.swing) * pack_sigma)]
        for state in (state for state in State if own[state]):
            errors.append(only(state, np.full(self._cells, own[state])))
            errors[-1][State.SOC] = memory.counted * own[state] * (state is State.CELL_GAIN)
        memory.belief = memory.belief.with_own(*errors)
        for state in (state for state in State if shared[state]):
            memory.belief = memory.belief.with_shared(state, shared[state])

    def _predict(self, voltages: Voltages, drain: Floats) -> None:
        memory, window = self.memory, self._window
        load_v = voltages.drop_v + tuning.WORN_OHMICS * voltages.unknown_v
        step = self._dynamics.transition(
            window, memory.belief.average, load_v, voltages.usual.error_v, memory.deferred
        )
        by_bms = disturbance.variance(drain, window, memory.published.estimate)
        step.own_variance[State.SOC] += by_bms
        memory.batch.widen(step, window)
        memory.belief = predicted(memory.belief, step)
        memory.belief.mean[:, State.SOC] += window.charge
        memory.belief = with_rest_offset(memory.belief, window, self._dynamics.shared[State.OFFSET])

    def _note_correction(self, before: Floats, unwatched: Bools, drain: Floats) -> None:
        memory, window = self.memory, self._window
        mean, earlier = memory.belief.average, memory.published.estimate
        # What is put down to a leak has no current to explain it either.
        gained = mean[State.SOC] - before[State.SOC] - mean[State.LEAK] * window.duration_s / 3600
        memory.capacity_bias.follow(window, gained, earlier)
        gained = gained - median_of(gained)
        # What has happened while the daemon was off, or is the BMS's doing, has a cause.
        gained *= ~(unwatched | (gained * drain * window.other_c_rate < 0))
        quiet_s = memory.innovations.quiet_s
        memory.drift_bias.add(gained, earlier.relative_sigma, quiet_s, window.duration_s)
        if window.supplying is not None:
            memory.drift_bias.explain(window.supplying)

    def _update(self, voltages: Voltages) -> None:
        """Use the voltages that can be believed, and drop the SOCs that no longer can."""
        memory, read = self.memory, self._window.read
        if memory.resumption and anywhere(first := read & memory.unread):
            self._test_saved(voltages, first)
        if everywhere(memory.unread):
            memory.belief = initialisation.polarised(memory.belief, voltages, self._dynamics)
        far, impossible = initialisation.far_off(voltages, memory.belief, memory.known)
        denied = 2 * impossible.sum() > read.sum()
        memory.inconsistent_s += self._window.duration_s * denied
        overdue = denied and memory.inconsistent_s > tuning.PATIENCE_S
        at_end = 2 * far.sum() > read.sum() or past_plateau(memory.belief, voltages)
        if at_end and (smaller := with_fade(memory.belief, voltages, overdue)):
            memory.belief = smaller
        elif overdue:
            self._reset()
        elif denied:
            return
        else:
            memory.outlier = self._fuse(voltages, impossible)
        memory.inconsistent_s = 0.0
        refuted = memory.outlier & (memory.unread | ~memory.known)
        memory.refutations += anywhere(refuted)
        if anywhere(new := refuted | (read & ~memory.known)):
            self._place(new)
        memory.known, memory.unread = memory.known | read, memory.unread & ~read

    def _fuse(self, voltages: Voltages, impossible: Bools) -> Bools:
        """Returns the outliers. Those whose prior is refuted are left out, to be placed anew."""
        memory, innovations = self.memory, self.memory.innovations
        first, compared = everywhere(memory.unread), self._cells > 2  # two cannot outvote
        if memory.resumption:
            impossible = impossible | (memory.resumption.jumped != 0)
        outlier = left_out = impossible & memory.unread
        inflations = 0
        while anywhere(cells := self._window.read & memory.known & ~left_out):
            after, innovation = voltages.update(memory.belief, cells)
            refuted = memory.unread
            if anywhere(refuted) and anywhere(
                refuted := refuted & initialisation.denied(voltages, innovation)
            ):
                outlier, left_out = outlier | refuted, left_out | refuted
                continue
            own_v, sigma_v = innovation.averaged(memory.belief.weight)
            innovations.note(own_v, sigma_v, cells)
            sigmas = memory.belief.weight @ innovation.sigmas
            apart_v = own_v * beyond_gate(sigmas, tuning.GATE_SIGMAS)
            if not (compared and anywhere(apart_v)):
                temper = 1.0 if memory.matched or not compared else tuning.UNEQUAL_TEMPER
                if not inflations:
                    after = gaussian_sum.weighed(after, innovation, first, temper)
                memory.belief = after
                passed = cells & ~outlier & compared
                apart_v = innovations.trailing_v(
                    *innovation.averaged(after.weight), voltages, passed
                )
                if anywhere(apart_v):
                    self._inflate(voltages, apart_v)
                break
            outlier, inflations = outlier | ((apart_v != 0) & ~memory.unread), inflations + 1
            if inflations > tuning.MOST_STEPS / 2:
                left_out = left_out | (apart_v != 0)
            elif memory.matched and not first:
                self._admit_unequal()
            else:
                self._inflate(voltages, apart_v)
                voltages = self._voltages()
        return outlier

    def _inflate(self, voltages: Voltages, apart_v: Floats) -> None:
        memory = self.memory
        outlier = memory.innovations.outlier(memory.belief, voltages, apart_v)
        memory.belief = inflated(memory.belief, outlier)
        if resumed := memory.resumption:
            memory.resumption, memory.belief = resumed.with_swaps(memory.belief, apart_v != 0)

    def _test_saved(self, voltages: Voltages, first: Bools) -> None:
        memory, resumed = self.memory, self.memory.resumption
        assert resumed
        jumped = np.where(first, resumed.jumps(memory.belief, voltages), resumed.jumped)
        if anywhere(new := first & (jumped != 0)):
            memory.hidden.note(jumped * new, voltages, memory.belief.weight)
        resumed = replace(resumed, jumped=jumped)
        memory.resumption, memory.belief = resumed.with_swaps(memory.belief, new)

    def _reset(self) -> None:
        memory = self.memory
        memory.belief = gaussian_sum.split(self._setup.blank(memory.matched).belief())
        memory.belief = initialisation.polarised(memory.belief, self._voltages(), self._dynamics)
        memory.curve_error, memory.batch = CurveError.blank(self._cells, self._model), Batch()
        memory.outlier, memory.known = self._window.read, np.zeros_like(memory.known)

    def _place(self, cells: Bools) -> None:
        memory, innovations = self.memory, self.memory.innovations
        belief, unexplained = initialisation.placed(
            memory.belief, self._voltages(), cells, self._dynamics
        )
        self._placed = self._placed | cells
        memory.unexplained = np.where(cells, unexplained, memory.unexplained)
        innovations.reach = np.where(cells, 2 * unexplained, innovations.reach)
        soc = belief.mean[:, State.SOC]
        sigma = np.full_like(soc, tuning.SLACK_SOC)
        voltages = Voltages(self._model, self._window, soc, sigma, belief.weight)
        memory.belief = gaussian_sum.weighed(*voltages.update(belief, cells, True), first=True)
        memory.curve_error.note_placed(self._model, memory.belief.average[State.SOC], cells)
