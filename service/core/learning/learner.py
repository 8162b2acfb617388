"""Adds each window to the record, and has the record studied once it holds enough that is new."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, everywhere, median_of
from service.core import tuning
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.core.jobs import Job, Jobs
from service.core.learning.history import History, Rows
from service.core.learning.lesson import Change, Lesson, Question, study
from service.core.window import Window


@dataclass(slots=True)
class Record:
    """The history, and what it takes to go on with it. Arrays are replaced, never written to."""

    history: History = field(default_factory=History)
    missed: float = 0.0
    unsettled: float = 1.0
    rows_due: int = tuning.FEWEST_ROWS
    taught_rows: int = 0  # that the model in use was learnt from
    turns: int = 0  # rows since the load first turned
    met_v: tuple[float, float] = (math.inf, -math.inf)
    question: Question | None = None  # that a job is at work on


@dataclass(slots=True)
class LearnerMemory:
    record: Record = field(default_factory=Record)
    # These three are as of the end of the last window.
    hours: float = 0.0
    charge: Floats | float = 0.0
    lagged_a: Floats | float = 0.0  # through each RC pair's resistor, by pair and cell
    model: CellModel | None = None  # in place of the config's
    held: tuple[float, float] | None = None  # the SOCs between which the model in use has fitted
    mismatch: str = ""  # why the pack is not what the config says; it stands for one window


class Learner:
    def __init__(
        self,
        first_guess: CellModel,
        capacity_ah: Floats,
        jobs: Jobs,
        max_cell_v: float,
        offset_a: float,
    ) -> None:
        """`offset_a` is the RMS offset of the current sensor."""
        self._dead_band_a = tuning.PROOF_SIGMAS * offset_a
        drift = offset_a / first_guess.capacity_ah
        self.study = partial(study, first_guess=first_guess, max_cell_v=max_cell_v, drift=drift)
        self.first_guess, self._capacity_ah, self._jobs = first_guess, capacity_ah, jobs
        self.memory = LearnerMemory()

    @property
    def model(self) -> CellModel:
        return self.memory.model or self.first_guess

    def recall(self, memory: LearnerMemory) -> None:
        self.memory = memory
        if memory.record.question:
            self._ask(memory.record.question)

    def restart(self) -> None:
        """Begin a new record, as the count of charge is broken or false. The model stays."""
        self.memory.record = Record()

    def follow(self, window: Window, soc: Floats, gain: Floats, lost: bool) -> Change | None:
        """`soc` and `gain` are the filter's, from which a study starts, and it may be `lost`."""
        memory = self.memory
        memory.mismatch = ""
        if lost:
            memory.record.rows_due = min(memory.record.rows_due, tuning.FEWEST_ROWS)
        if (row := self._row(window)) and self._keep(row) and everywhere(np.isfinite(soc)):
            record = memory.record
            rows = len(record.history.kept)
            record.rows_due = min(max(rows // 2, tuning.FEWEST_ROWS), tuning.USUAL_ROWS)
            held = memory.held[1] - memory.held[0] if memory.held else 0.0
            richer = 0 < tuning.RICHER * record.taught_rows <= rows
            self._ask(Question(record.history, self.model, soc, gain, held, richer))
        if memory.record.question and (lesson := self._jobs.result(Job.LESSON)):
            return self._note(lesson)
        return None

    def _ask(self, question: Question) -> None:
        self.memory.record.question = question
        self._jobs.start(Job.LESSON, partial(self.study, question))

    def _note(self, lesson: Lesson) -> Change | None:
        memory, record = self.memory, self.memory.record
        record.question, memory.mismatch = None, lesson.mismatch
        if lesson.mismatch:
            self.restart()
        elif lesson.held:
            low, high = memory.held or lesson.held
            memory.held = min(low, lesson.held[0]), max(high, lesson.held[1])
        elif lesson.change:
            memory.model, memory.held = lesson.change.model, None
            record.taught_rows = len(record.history.kept) * memory.model.learnt
        return lesson.change

    def _row(self, window: Window) -> Rows | None:
        memory, (fast_a, slow_a) = self.memory, self._advance(window)
        memory.record.missed += tuning.UNKNOWN_C_RATE * window.missed_s / 3600
        if memory.record.missed > tuning.SLACK_SOC:
            self.restart()
        if 2 * np.count_nonzero(window.read) <= len(window.read) or anywhere(window.unknown_a):
            return None
        current_a = np.where(window.read, window.current_a, window.pack_a)
        every = np.ones(len(fast_a))
        own_a = (np.abs(amperes - median_of(amperes)) for amperes in (current_a, slow_a))
        return Rows(
            hours=memory.hours * every,
            voltage_v=np.where(window.read, window.voltage_v, np.nan),
            charge=memory.charge - window.charge_since * window.read,
            current_a=current_a,
            fast_a=fast_a,
            slow_a=slow_a,
            hysteresis=window.hysteresis,
            unsettled=memory.record.unsettled * every,
            balance_a=np.maximum(*own_a),
            temperature_c=np.where(np.isnan(window.temperature_c), ROOM_C, window.temperature_c),
        )

    def _advance(self, window: Window) -> Floats:
        """Returns the mean of `lagged_a` over the window, whose current is taken as steady."""
        memory, model = self.memory, self.model
        # What a sensor reads at rest would pass for a stretch of flat curve.
        moved = window.charge if window.load_a > self._dead_band_a else window.balance_charge
        memory.charge, seconds = memory.charge + moved, window.duration_s + 1e-9
        memory.hours += seconds / 3600
        memory.record.unsettled *= math.exp(-model.hysteresis_rate * abs(window.pack_charge[0]))
        steady_a = moved * self._capacity_ah * (3600 / seconds)
        elapsed = seconds / np.array([[model.tau1_s], [model.tau2_s]])
        change_a = (memory.lagged_a - steady_a) * np.expm1(-elapsed)
        memory.lagged_a = memory.lagged_a + change_a
        mean_a: Floats = steady_a - change_a / elapsed
        return mean_a

    def _keep(self, row: Rows) -> bool:
        """Returns whether a study is due."""
        record, before = self.memory.record, self.memory.record.history
        record.history = before.with_row(row, self.model.capacity_ah)
        if record.history is before:
            return False
        # A voltage that the record has not met may be a knee, so its study comes soon.
        low_v, high_v = float(np.nanmin(row.voltage_v)), float(np.nanmax(row.voltage_v))
        if max(record.met_v[0] - low_v, high_v - record.met_v[1]) > tuning.DISTINCT_V:
            record.met_v = min(low_v, record.met_v[0]), max(high_v, record.met_v[1])
            record.rows_due = min(record.rows_due, tuning.FEWEST_ROWS)
        record.turns += bool(record.turns or record.history.turned)
        if record.turns == tuning.TURN_ROWS:  # the first turn tells resistance from charge
            record.rows_due = 0
        record.rows_due -= 1
        return record.rows_due <= 0 and not record.question
