"""Adds each window to the record, and says when the record is worth another study."""

import math
from dataclasses import dataclass, field

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, median_of
from service.core.cells.model import CellModel
from service.core.learning.history import History, Rows
from service.core.learning.lesson import Lesson, Question
from service.core.window import UNKNOWN_C_RATE, Window

# A study is due after this many rows; sooner at first, and at voltages that it has not met yet.
USUAL_ROWS, NOVEL_ROWS = 48, 8
RICHER = 1.5
NOVEL_V = 0.01
MISSED_SOC = 0.005  # with more uncounted than this, the rows before it no longer line up
LEAST_READ = 0.5  # of the cells, in a row


@dataclass(slots=True)
class LearnerMemory:
    """Arrays are replaced, never written to."""

    charge: Floats  # at the end of the last window, as are the next three
    lagged_a: Floats  # through each RC pair's resistor
    hours: float = 0.0
    unsettled: float = 1.0
    missed: float = 0.0
    history: History = field(default_factory=History)
    rows_due: int = NOVEL_ROWS
    met_v: tuple[float, float] = (math.inf, -math.inf)  # the range that has been studied
    model: CellModel | None = None  # in place of the first guess
    taught_rows: int = 0  # that it was learnt from; 0 if before a restart
    held: tuple[float, float] | None = None  # the SOCs between which the first guess has fitted
    mismatch: str = ""
    question: Question | None = None  # that a job is at work on

    @classmethod
    def blank(cls, cells: int) -> "LearnerMemory":
        return cls(np.zeros(cells), np.zeros((2, cells)))

    def add(self, window: Window, model: CellModel, capacity_ah: Floats) -> bool:
        """Returns whether a study is due."""
        mean_a = self._advance(window, model, capacity_ah)
        self.missed += UNKNOWN_C_RATE * window.missed_s / 3600
        if self.missed > MISSED_SOC:
            self.restart()
        if window.read.mean() <= LEAST_READ or anywhere(window.unknown_a):
            return False
        voltage_v = np.where(window.read, window.voltage_v, np.nan)
        balance_a = window.current_a - median_of(window.current_a)
        every = np.ones(len(voltage_v))
        row = Rows(
            hours=self.hours * every,
            voltage_v=voltage_v,
            charge=self.charge - window.charge_since * window.read,
            current_a=np.where(window.read, window.current_a, window.pack_a),
            fast_a=mean_a[0],
            slow_a=mean_a[1],
            hysteresis=window.hysteresis,
            unsettled=self.unsettled * every,
            balance_a=np.maximum(np.abs(balance_a), np.abs(mean_a[1] - median_of(mean_a[1]))),
            temperature_c=window.temperature_c,
        )
        before = self.history
        self.history = before.with_row(row, model.capacity_ah * model.speedup)
        return self.history is not before and self._due(voltage_v)

    def ask(self, model: CellModel, soc: Floats, gain: Floats) -> Question:
        richer = 0 < RICHER * self.taught_rows <= len(self.history.kept)
        return Question(self.history, model, soc, gain, richer)

    def note(self, lesson: Lesson) -> None:
        self.question, self.mismatch = None, lesson.mismatch
        if lesson.change and not lesson.held:
            self.taught_rows = len(self.history.kept) * lesson.change.model.learnt
            self.model, self.held = lesson.change.model, None
        elif lesson.held:
            low, high = self.held or lesson.held
            self.held = min(low, lesson.held[0]), max(high, lesson.held[1])

    def restart(self) -> None:
        """Begin a new record, after charge that was not counted."""
        self.history, self.missed, self.unsettled = History(), 0.0, 1.0
        self.rows_due, self.met_v, self.question = NOVEL_ROWS, (math.inf, -math.inf), None

    def _advance(self, window: Window, model: CellModel, capacity_ah: Floats) -> Floats:
        """Returns the mean of `lagged_a` over the window, whose current is taken as steady."""
        self.charge = self.charge + window.charge
        self.hours += window.duration_s / 3600
        self.unsettled *= math.exp(-model.hysteresis_rate * abs(window.pack_charge.item(0)))
        if not window.duration_s:
            return self.lagged_a
        steady_a = window.charge * capacity_ah * (3600 * model.speedup / window.duration_s)
        elapsed = window.duration_s / model.speedup / np.array([[model.tau1_s], [model.tau2_s]])
        change_a = (self.lagged_a - steady_a) * np.expm1(-elapsed)
        self.lagged_a = self.lagged_a + change_a
        mean_a: Floats = steady_a - change_a / elapsed
        return mean_a

    def _due(self, voltage_v: Floats) -> bool:
        low_v, high_v = float(np.nanmin(voltage_v)), float(np.nanmax(voltage_v))
        if low_v < self.met_v[0] - NOVEL_V or high_v > self.met_v[1] + NOVEL_V:
            self.met_v = min(low_v, self.met_v[0]), max(high_v, self.met_v[1])
            self.rows_due = min(self.rows_due, NOVEL_ROWS)
        self.rows_due -= 1
        if self.rows_due > 0 or self.question:
            return False
        self.rows_due = min(len(self.history.kept), USUAL_ROWS)
        return True
