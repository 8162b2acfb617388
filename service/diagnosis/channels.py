"""Holds every channel to its answer while the pack is balanced.

Starts and stops are watched as they come. They can only raise a suspicion, as several channels may
change at once. The verdict comes from an exercise: the suspect is switched off and on while
the others hold still.
"""

from dataclasses import dataclass, field

import numpy as np

from drivers.arrays import Bools, Floats
from service.circuits.circuit import Circuit
from service.circuits.passive import Passive
from service.control.hardware import Measurement
from service.control.validator import Reading
from service.diagnosis.answers import CLEARED, CONVICTED, SEEN_SIGMAS, Step, Witnesses
from service.estimation.interface import Health
from service.safety.faults import Symptom
from service.safety.limits import Limits

SUSPICIOUS = 0.5
LOUD_V = 0.01  # an answer this large cannot cease without surprising the estimator
UNANSWERED_SOC = 0.015  # what a quieter channel may move between two answers
REST_CYCLES = 60  # between two exercises of a channel
MOST_TURNS = 40
STEADY_SHARE = 0.05  # of a current, by which it may change unremarked
LONGEST_STEP_CYCLES, LONGEST_STEP_S = 4, 0.7  # the two are added
CAUTION = 5.0  # times the model's resistance, for a channel that has yet to answer


@dataclass(slots=True)
class Exercise:
    channel: int
    turned_s: float
    others: Floats  # their levels
    turns: int = 0  # the channel runs during the odd ones
    silence: float = 0.0
    steps: list[Step] = field(default_factory=list)


class ChannelCheck:
    def __init__(
        self, circuit: Circuit, ohm: Floats, capacity_ah: Floats, limits: Limits, cycle_s: float
    ) -> None:
        self._circuit, self._ohm, self._limits, self._cycle_s = circuit, ohm, limits, cycle_s
        self.witnesses = Witnesses(circuit, ohm)
        self._longest_step_s = LONGEST_STEP_CYCLES * cycle_s + LONGEST_STEP_S
        self._flat_out_a = circuit.flat_out_a(limits.max_cell_v)
        self._allowance_s = UNANSWERED_SOC * 3600 * capacity_ah.mean() / self._flat_out_a
        self.exercise: Exercise | None = None
        self._levels = circuit.off()
        self._on = self._changed = self._levels > 0  # the latter since the last clean scan
        self._before: Measurement | None = None
        self._drift_v = np.zeros(circuit.cells)  # per second, just before that
        self._health: Health | None = None
        self._forget_answers()

    def examine(self, reading: Reading, health: Health | None, noise_v: float) -> list[Symptom]:
        now = reading.measurement
        jolted = self._jolted(now, noise_v)
        step, changed = self._step(now, noise_v)
        if self.exercise:
            alone = step if np.flatnonzero(changed).tolist() == [self.exercise.channel] else None
            return self._go_on(self.exercise, alone, now.time_s)
        suspects = self._hear(step, changed) if step else self._changed & False
        if self._on.any():
            self._unanswered_s += self._levels * reading.sample.interval_s
            suspects |= self._on & ~self._loud & (self._unanswered_s > self._allowance_s)
            if health and health is not self._health:
                suspects |= self._on & health.surprised[self.witnesses.cell]
            suspects = (suspects & (now.time_s >= self._rested_s)) | jolted
        self._health = health
        if suspects.any():
            self.begin(int(suspects.argmax()), now.time_s, self._levels)
        return []

    def begin(self, channel: int, now_s: float, others: Floats) -> Exercise:
        # All bleed switches open for each scan, so only one at a time makes a step of its own.
        self.exercise = Exercise(channel, now_s, others * (not isinstance(self._circuit, Passive)))
        return self.exercise

    def restrict(self, levels: Floats, cell_v: Floats) -> Floats:
        """An exercise overrides the levels. An untried channel may act either way, on any cell."""
        if not levels.any():
            self.exercise = None
            return levels
        if exercise := self.exercise:
            levels = np.where(levels > 0, exercise.others, 0.0)
            levels[exercise.channel] = exercise.turns % 2
        if not (levels * self._untried).any():
            return levels
        room_v = np.minimum(self._limits.max_cell_v - cell_v, cell_v - self._limits.min_cell_v)
        safe = (room_v / (CAUTION * self._ohm)).min() / self._flat_out_a
        gentle = np.minimum(levels, np.maximum(safe, self._circuit.min_level))
        self._unanswered_s[self._untried & self._on & (gentle < levels)] = np.inf
        return np.where(self._untried, gentle, levels)

    def ran(self, levels: Floats) -> None:
        on = levels > 0
        self._changed = self._changed | (on != self._on)
        self._levels, self._on = levels, on

    def _forget_answers(self) -> None:
        self._untried = np.ones_like(self._on)
        self._loud = np.zeros_like(self._on)
        self._unanswered_s = self._circuit.off()
        self._rested_s = self._circuit.off()

    def _jolted(self, now: Measurement, noise_v: float) -> Bools:
        """The running channels whose cell has just stepped back, as if they had turned round."""
        before, cell_a = self._before, now.balancing.cell_a
        if not (before and self._on.any() and now.balancing.settled) or self._changed.any():
            return self._on & False
        step = Step.between(before, now, self._ohm, np.zeros(1))
        back_v = (step.volts.mean() - step.volts) * np.sign(cell_a)
        least_v = self._ohm * np.abs(cell_a) + SEEN_SIGMAS * noise_v + CAUTION * step.sigma_v
        steady = np.abs(step.amperes).max() < STEADY_SHARE * np.abs(cell_a)
        jolted: Bools = self._on & (steady & (back_v > least_v))[self.witnesses.cell]
        return jolted

    def _step(self, now: Measurement, noise_v: float) -> tuple[Step | None, Bools]:
        """The newest step, if there is one, and the channels that made it."""
        if bleeding := Step.of_bleeding(now, noise_v):
            self._changed = np.zeros_like(self._on)
            return bleeding, self._on
        fresh = max(now.current.age_s, now.balancing.age_s) <= self._limits.stale_s
        if not (now.balancing.settled and fresh) or now.scan.findings:
            return None, self._changed
        before, changed, step = self._before, self._changed, None
        if before and (elapsed_s := now.time_s - before.time_s) <= self._longest_step_s:
            if not changed.any():
                self._drift_v = (now.scan.cell_v - before.scan.cell_v) / elapsed_s
            elif (now.balancing.cell_a != before.balancing.cell_a).any():
                sigma_v = np.hypot(noise_v, self._drift_v * elapsed_s / 2)
                step = Step.between(before, now, self._ohm, sigma_v)
        self._before, self._changed = now, np.zeros_like(changed)
        return step, changed

    def _hear(self, step: Step, changed: Bools) -> Bools:
        """Note the channels that answered, and return those that seem not to have."""
        silence = self.witnesses.silence(step) * changed
        answered = silence <= CLEARED
        self._untried &= ~answered
        self._unanswered_s[answered] = 0.0
        self._loud = np.where(
            changed, answered & (self.witnesses.answer_v(step) > LOUD_V), self._loud
        )
        return (silence > SUSPICIOUS) & self._on

    def _go_on(self, exercise: Exercise, step: Step | None, now_s: float) -> list[Symptom]:
        channel = exercise.channel
        if step:
            exercise.steps.append(step)
            exercise.silence += float(self.witnesses.silence(step)[channel])
            self._loud[channel] = self.witnesses.answer_v(step)[channel] > LOUD_V
        if exercise.silence >= CONVICTED:
            self.exercise = None
            self._forget_answers()
            return [self.witnesses.explain(channel, exercise.steps)]
        if exercise.silence <= CLEARED or exercise.turns >= MOST_TURNS:
            # Without a verdict the channel goes on, and `ProgressCheck` must judge it.
            self.exercise, self._untried[channel], self._unanswered_s[channel] = None, False, 0.0
            self._rested_s[channel] = now_s + REST_CYCLES * self._cycle_s
        elif not self._changed.any() or now_s - exercise.turned_s > self._longest_step_s:
            exercise.turns, exercise.turned_s = exercise.turns + 1, now_s
        return []
