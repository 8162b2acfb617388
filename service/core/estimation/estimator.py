"""The SOC estimator: counts charge on every sample and corrects it by voltage twice a minute."""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, everywhere, mean_of
from service.core import tuning
from service.core.cells.model import CellModel
from service.core.estimation import stored
from service.core.estimation.belief import Belief
from service.core.estimation.counter import Counter, CounterMemory
from service.core.estimation.filter import Filter
from service.core.estimation.interface import Estimate, Sample
from service.core.estimation.memory import FilterMemory
from service.core.estimation.settings import EstimatorSettings
from service.core.estimation.states import State, sensor_offset_a
from service.core.estimation.summary import Summary
from service.core.jobs import InlineJobs, Job, Jobs
from service.core.learning.learner import Learner, LearnerMemory
from service.core.learning.lesson import Change
from service.core.learning.progress import Progress
from service.core.window import Window


@dataclass(slots=True)
class EstimatorMemory:
    filter: FilterMemory
    counter: CounterMemory
    correcting: Window | None = None  # the window that a job is at work on
    correcting_charge: Floats | float = 0.0  # what was counted in it
    last_read: Sample | None = None
    learner: LearnerMemory = field(default_factory=LearnerMemory)
    other_c_rate: float = 0.0  # RMS, of the BMS's own balancer, as the diagnoses have found it
    supplying: Bools | None = None  # the cells that feed the BMS, likewise

    @property
    def counted(self) -> Floats:
        """The SOC that each cell has gained since the filter's estimate."""
        return (self.counter.window.charge + self.correcting_charge) * self.filter.published.gain


class Estimator:
    """Counting goes on while a correction runs as a job, so a slow one holds up no cycle."""

    memory: EstimatorMemory

    def __init__(
        self,
        model: CellModel,
        capacity_ah: Floats,
        settings: EstimatorSettings,
        window_s: float = tuning.WINDOW_S,
        jobs: Jobs | None = None,
        learns: bool = True,
        max_cell_v: float | None = None,
        label_ah: Floats | None = None,
        fewest_samples: int = 1,
    ) -> None:
        """`model` is the first guess. Capacities are published and saved against `label_ah`."""
        self._settings, self._pace = settings, (window_s, fewest_samples)
        self._label_ah = np.array(capacity_ah if label_ah is None else label_ah, dtype=float)
        self._capacity_ah = np.array(capacity_ah, dtype=float)
        self._jobs = jobs or InlineJobs()
        self._learns = learns and len(capacity_ah) > 1  # one cell has none to be aligned with
        self._use(model)
        top_v, offset_a = max_cell_v or model.max_v, sensor_offset_a(model, settings)
        self.learner = Learner(model, self._capacity_ah, self._jobs, top_v, offset_a)
        belief, known = self._filter.blank(True).belief(), np.zeros(len(capacity_ah), dtype=bool)
        begun = self._filter.begun(belief, known, True, 0.0, None)
        self.memory = EstimatorMemory(begun, self._counter.memory, learner=self.learner.memory)
        self._adopt(begun)

    @property
    def model(self) -> CellModel:
        """The one in use."""
        return self._filter.model

    @property
    def progress(self) -> Progress:
        return Progress(self.model, self.learner.memory.held, self._learns)

    @property
    def refutations(self) -> int:
        """How often voltage has overturned a believed SOC."""
        return self.memory.filter.refutations

    def recall(self, memory: EstimatorMemory) -> None:
        self.learner.recall(memory.learner)
        self._use(self.learner.model)
        self.memory, self._counter.memory = memory, memory.counter
        if memory.correcting:
            self._correct(memory.correcting)

    def update(self, sample: Sample, last: bool = False, blind: bool = False) -> Estimate:
        """`last` closes the window early, as at the end of a log or before a gap in it.

        While `blind`, charge is counted but the voltages correct nothing.
        """
        memory, counter = self.memory, self._counter
        if math.isfinite(sample.cell_v[0]):
            memory.last_read = sample
        if blind:
            sample = replace(sample, cell_v=np.full_like(sample.cell_v, math.nan))
        counter.add(sample)
        if not memory.correcting and (last or counter.due or self._has_first_voltage(sample)):
            self._close_window(sample)
        if memory.correcting and (corrected := self._jobs.result(Job.CORRECTION)):
            self._adopt(corrected)
        latest = memory.filter.published.estimate
        return replace(latest, soc=np.minimum(np.maximum(latest.soc + memory.counted, 0.0), 1.0))

    def set_soc(self, soc: Floats, sigma: float) -> None:
        """Start again from known SOCs (NaN where not), unless the voltages flatly deny them."""
        soc, cells = np.asarray(soc, dtype=float), len(self._capacity_ah)
        known = ~np.isnan(soc)
        if soc.shape != (cells,) or not everywhere((soc[known] >= 0) & (soc[known] <= 1)):
            raise ValueError(f"give {cells} SOCs, each from 0 to 1")
        if not 0 <= sigma <= 1:
            raise ValueError("sigma must be from 0 to 1")
        summary = self._filter.blank(True)
        if anywhere(known):
            summary.mean[State.SOC] = np.where(known, soc, mean_of(soc[known]))
            summary.own[State.SOC, known] = sigma * self._filter.matched.own_share
            summary.shared[State.SOC] = sigma
        self._start(summary.belief(), known, matched=True)

    def take_cell(self, model: CellModel | None) -> None:
        """Go on with a model learnt earlier, or with the first guess. The SOCs become unknown."""
        self.learner.memory = LearnerMemory(model=model)
        self._use(self.learner.model)
        self.set_soc(np.full(len(self._capacity_ah), np.nan), 0.0)

    def denies(self, soc: Floats, sigma: float) -> Bools:
        """The cells for which the last voltages would overturn `set_soc`."""
        trial = Estimator(self.model, self._capacity_ah, self._settings)
        trial.set_soc(soc, sigma)
        if self.memory.last_read:
            trial.update(replace(self.memory.last_read, interval_s=0.0))
        return trial.memory.filter.outlier

    def snapshot(self, memory: EstimatorMemory | None = None) -> dict[str, Any]:
        """What outlasts a restart, of a copy of the memory or else of the present one."""
        memory = memory or self.memory
        learnt, counter = memory.filter, memory.counter
        summary, published = Summary.of(learnt.belief, learnt.known), learnt.published
        summary.mean[State.SOC] += memory.counted
        sigmas = summary.own[State.SOC] * summary.own[State.CELL_GAIN]
        correlation = published.estimate.health.covariance * published.gain / (sigmas + 1e-12)
        latest = published.estimate
        errors = np.nan_to_num([latest.sigma, latest.relative_sigma, latest.health.bias_bound])
        lasting = stored.Lasting(
            summary,
            learnt.known,
            counter.hysteresis,
            counter.rc_v[1],
            learnt.matched,
            np.clip(correlation, -0.999, 0.999),
            learnt.unexplained,
            learnt.curve_error.skew,
            learnt.resumption.to_save(errors) if learnt.resumption else errors,
        )
        return stored.encode(lasting, self._name(memory.learner.model), self._label_ah)

    def restore(self, snapshot: dict[str, Any], age_s: float | None) -> None:
        """Resume from a snapshot, trusting it less with age. ValueError if it does not fit."""
        name, blank = self._name(self.model), self._filter.blank
        lasting = stored.decode(snapshot, name, self._label_ah, blank, self.model.learnt)
        belief, slow_v = stored.aged(lasting, self.model, age_s)
        self._start(belief, lasting.known, lasting.matched, lasting.skew)
        self.memory.counter.hysteresis = lasting.hysteresis
        self.memory.counter.rc_v[1:] = slow_v
        self.memory.filter.unexplained = lasting.unexplained
        self.memory.filter.resumption = stored.resumption(lasting, self.model, age_s)
        self.republish()

    def republish(self) -> None:
        """After a restart has put the filter's biases back, and before any sample."""
        begun = self.memory.filter
        soc, bias = begun.belief.average[State.SOC], begun.resistance_bias
        bias.counted = np.where(begun.known, soc - bias.soc, np.nan)
        self._filter.publisher.publish(begun, self.model.at(soc, np.nan))

    def _name(self, model: CellModel | None) -> str:
        """A family in a preset's place is not stored, so its SOCs go by the preset's name."""
        return (model if model and model.learnt else self.learner.first_guess).name

    def _has_first_voltage(self, sample: Sample) -> bool:
        unread = self.memory.filter.unread
        return bool(np.count_nonzero(unread) and anywhere(np.isfinite(sample.cell_v[unread])))

    def _start(self, belief: Belief, known: Bools, matched: bool, skew: float = 0.0) -> None:
        begun = self._filter.begun(belief, known, matched, skew, self.memory.filter)
        self._counter = Counter(self.model, self._capacity_ah, *self._pace)
        self.learner.restart()
        last_read = self.memory.last_read
        self.memory = EstimatorMemory(
            begun, self._counter.memory, None, 0.0, last_read, self.learner.memory
        )
        self._adopt(begun)

    def _use(self, model: CellModel) -> None:
        self._filter = Filter(model, self._label_ah, self._settings)
        self._counter = Counter(model, self._capacity_ah, *self._pace)

    def _close_window(self, sample: Sample) -> None:
        """A new model takes over between two windows, in place of a correction."""
        memory, published = self.memory, self.memory.filter.published
        memory.correcting_charge = memory.counter.window.charge
        window = self._counter.close_window(sample.temperature_c)
        window = window._replace(other_c_rate=memory.other_c_rate, supplying=memory.supplying)
        soc = published.estimate.soc + memory.counted
        lost = published.estimate.health.inconsistent
        if self._learns and (change := self.learner.follow(window, soc, published.gain, lost)):
            self._change(change)
        else:
            self._correct(window)

    def _change(self, change: Change) -> None:
        memory, learner, counter = self.memory, self.learner.memory, self.memory.counter
        self._use(change.model)
        counter.tau_s, self._counter.memory = self._counter.memory.tau_s, counter
        taken = self._filter.taken_over(memory.filter, change, learner.charge, memory.counted)
        memory.filter = taken
        self._adopt(taken)
        counter.rc_v = (counter.rc_ohm * learner.lagged_a)[[0, 1, 1]]

    def _correct(self, window: Window) -> None:
        self.memory.correcting = window
        proven = len(self._capacity_ah) == 1 or self.progress.proven
        step = partial(self._filter.corrected, self.memory.filter, window, proven)
        self._jobs.start(Job.CORRECTION, step)

    def _adopt(self, corrected: FilterMemory) -> None:
        memory = self.memory
        if slowing := corrected.batch.slowed - memory.filter.batch.slowed:
            self._counter.slow_down(slowing)
        memory.filter, memory.correcting, memory.correcting_charge = corrected, None, 0.0
        memory.counter.rc_ohm = corrected.published.rc_ohm
        memory.counter.offset_a = corrected.published.estimate.current_offset_a
