"""Caps the charge that may move on evidence which the pack has not yet verified.

Under the same load, a pack can be worse than if left alone by no more than the charge moved. So
these caps hold whatever the estimator believes. Each is a difference of the one `Account`.

    unverified                                  cap                  when it is spent
    a cell that our own current hides           0.3, growing to 5    pause for a reading
    a cell first read on a knee, off a plateau  1 point              pause; it must have moved
    the gap that a run began with               4 gaps and 5 points  no-progress
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, everywhere, largest, median_of
from service.core import tuning
from service.core.account import Account
from service.core.cells.model import CellModel
from service.core.diagnosis.outliers import apart_v
from service.core.estimation.interface import Estimate, Sample
from service.core.safety.faults import Symptom


@dataclass(slots=True)
class Hidden:
    """Without a pause, such a cell would go by counting for a whole run, and no test could fail."""

    given: Floats | None = None  # when each cell last had a voltage
    allowed: float = tuning.HIDDEN_SOC
    cycles: int = 0  # of the present pause

    def examine(self, sample: Sample, account: Account, outlier: bool) -> None:
        hidden, given = np.isnan(sample.cell_v), account.given
        self.given = given if self.given is None else np.where(hidden, self.given, given)
        spent = anywhere(hidden) and largest(np.abs(given - self.given)) > self.allowed
        if spent and self.cycles < tuning.PAUSE_CYCLES:
            self.cycles += 1
        elif self.cycles:
            self.given, self.cycles = given, 0
            self.allowed = min(tuning.HIDDEN_GROWTH * self.allowed, tuning.SWING_SOC)
        elif outlier:
            self.allowed = tuning.HIDDEN_SOC


@dataclass(slots=True)
class KneeTrial:
    """An offset in its reading looks the same, but on a knee a little charge moves many volts."""

    on_trial: Bools
    first: tuple[Sample, Account] | None = None
    trials: int = 1
    paused_s: float | None = None  # for the cell to relax

    def examine(
        self, model: CellModel, sample: Sample, account: Account, estimate: Estimate
    ) -> list[Symptom]:
        if self.first is None and everywhere(np.isfinite(sample.cell_v + estimate.soc)):
            self.first = sample, account
            by_voltage = self.on_trial | (estimate.relative_sigma > tuning.SLACK_SOC)
            self.on_trial = model.has_plateau & _on_a_knee(sample) & by_voltage
        if self.first is None or not anywhere(self.on_trial):
            return []
        moved, found = account.since(self.first[1]), []
        allowed = self.trials * tuning.UNVERIFIED_SOC
        if anywhere(
            due := self.on_trial & (np.abs(moved.given - median_of(moved.given)) > allowed)
        ):
            self.paused_s = (self.paused_s or 0.0) + sample.interval_s
            found = _unmoved(model, self.first[0], sample, moved, due)
        if found or abs(moved.load) > tuning.SWING_SOC:  # such a load makes the test by itself
            self.on_trial, self.paused_s = np.zeros_like(due), None
        elif (self.paused_s or 0.0) > 2 * model.tau2_s:
            self.on_trial = self.on_trial & (_on_a_knee(sample) | np.isnan(sample.cell_v))
            self.trials, self.paused_s = self.trials + 1, None
        return found


def _on_a_knee(sample: Sample) -> Bools:
    return np.abs(apart_v(sample.cell_v)) > tuning.KNEE_V


def _unmoved(
    model: CellModel, first: Sample, now: Sample, moved: Account, cells: Bools
) -> list[Symptom]:
    soc, ohm = model.soc_at(first.cell_v), model.at(np.array([0.5]), np.nan).r0_ohm
    due_v = model.rest_v(soc + moved.given + moved.load) - model.rest_v(soc)
    seen_v = apart_v(now.cell_v) - apart_v(first.cell_v)
    load_v = tuning.WORN_OHMICS * ohm * abs(now.pack_a - first.pack_a)
    short = seen_v * np.sign(due_v) + load_v < tuning.ANSWER_SHARE / 2 * np.abs(due_v)
    if not anywhere(unmoved := cells & short & (np.abs(due_v) > 2 * tuning.DISTINCT_V)):
        return []
    cell = int(unmoved.argmax())
    seen = f"cell {cell + 1} reads {1000 * apart_v(first.cell_v)[cell]:+.0f} mV from the others"
    seen += f", but moved by {1000 * seen_v[cell]:+.0f} mV where {1000 * due_v[cell]:+.0f} were due"
    return [Symptom("reading-shifted", seen, cell + 1)]


@dataclass(slots=True)
class RunBudget:
    """It stops a run toward equal SOC on a pack that does not respond, whatever the cause."""

    spent: Floats | None = None  # by cell, against the median one
    gap: float = 0.0  # that the run began with
    running: bool = False
    idle_s: float = 0.0  # since a restart; a run that soon goes on keeps what it has spent

    def examine(self, estimate: Estimate, moved: Account, run: bool) -> list[Symptom]:
        """`moved` is since the last call."""
        if run and not self.running:
            vague = tuning.PROOF_SIGMAS * largest(estimate.relative_sigma)
            self.gap = max(self.gap, float(np.ptp(estimate.soc)) + vague)
        self.running, self.idle_s = run, math.inf if run else self.idle_s + moved.time_s
        if not run:
            if self.idle_s > tuning.RESTED_S:
                self.spent, self.gap = None, 0.0
            return []
        spent = np.abs(moved.given - median_of(moved.given))
        spent -= tuning.PARTING_SHARE * abs(moved.load)
        self.spent = spent = spent if self.spent is None else self.spent + spent
        if largest(spent) <= tuning.BUDGET_GAPS * self.gap + tuning.SWING_SOC:
            return []
        self.spent, cell = None, int(spent.argmax()) + 1
        seen = f"cell {cell} has been moved by several times the pack's gap, to no end"
        return [Symptom("no-progress", seen, cell)]
