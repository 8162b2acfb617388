"""Holds every channel to its answer, by a sequential probability ratio test (Wald, 1945).

Starts and stops are watched as they come. They can only raise a suspicion, as several channels may
change at once. The verdict comes from an exercise: the suspect is switched off and on while the
others hold still, until the log odds of its silence pass one of two thresholds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, mean_of, smallest
from service.core import tuning
from service.core.circuits.circuit import Circuit
from service.core.circuits.passive import Passive
from service.core.diagnosis.answers import Answer, Witnesses
from service.core.estimation.interface import Health
from service.core.readings.measurement import Measurement
from service.core.readings.validator import Reading
from service.core.safety.faults import Symptom
from service.core.safety.gate import BELOW_MAX_V
from service.core.safety.limits import Limits


@dataclass(slots=True)
class Exercise:
    channel: int
    turned_s: float
    others: Floats  # their levels
    turns: int = 0  # the channel runs during the odd ones
    silence: float = 0.0
    steps: list[Answer] = field(default_factory=list)


@dataclass(slots=True)
class Standing:
    """By channel."""

    untried: Bools
    loud: Bools  # its answer is so large that its cell would be an outlier if it ceased
    unanswered_s: Floats
    rested_s: Floats  # when it may be exercised again

    @classmethod
    def blank(cls, channels: int) -> "Standing":
        return cls(np.ones(channels, bool), np.zeros(channels, bool), *np.zeros((2, channels)))


@dataclass(slots=True)
class ChannelMemory:
    standing: Standing
    levels: Floats
    on: Bools
    changed: Bools  # since the last clean scan
    drift_v: Floats  # per second, just before that
    before: Measurement | None = None  # that scan
    correction: int = -1  # the last that was looked at
    exercise: Exercise | None = None


class ChannelCheck:
    def __init__(
        self, circuit: Circuit, ohm: Floats, capacity_ah: Floats, limits: Limits, cycle_s: float
    ) -> None:
        self._circuit, self._ohm, self._limits, self._cycle_s = circuit, ohm, limits, cycle_s
        self.witnesses, self._bleeds = Witnesses(circuit, ohm), isinstance(circuit, Passive)
        self._longest_step_s = tuning.ANSWER_CYCLES * cycle_s + tuning.ANSWER_S
        self._flat_out_a = circuit.flat_out_a(limits.max_cell_v)
        self._allowance_s = tuning.UNANSWERED_SOC * 3600 * mean_of(capacity_ah) / self._flat_out_a
        off = circuit.off()
        self.memory = ChannelMemory(
            Standing.blank(len(off)), off, off > 0, off > 0, np.zeros(circuit.cells)
        )

    def examine(
        self, reading: Reading, health: Health | None, noise_v: float, turned: Sequence[int] = ()
    ) -> list[Symptom]:
        """The `turned` cells have just stepped against their balancing currents."""
        memory = self.memory
        now = reading.measurement
        running = bool(turned) and not (anywhere(memory.changed) or self._bleeds)
        step, changed = self._step(now, noise_v)
        if running and anywhere(jolted := memory.on & np.isin(self.witnesses.cell, turned)):
            # Whatever has turned one channel may have turned the others, so all must answer again.
            memory.standing = Standing.blank(len(jolted))
            memory.drift_v = np.zeros_like(memory.drift_v)  # or the jolt would blur every step
            self.begin(int(jolted.argmax()), now.time_s, 0 * memory.levels)
            return []
        if memory.exercise:
            alone = step if np.flatnonzero(changed).tolist() == [memory.exercise.channel] else None
            return self.go_on(memory.exercise, alone, now.time_s)
        suspects = self._hear(step, changed) if step else memory.changed & False
        if anywhere(memory.on):
            memory.standing.unanswered_s += memory.levels * reading.interval_s
            overdue = memory.standing.unanswered_s > self._allowance_s
            suspects |= memory.on & ~memory.standing.loud & overdue
            if health and health.correction != memory.correction:
                suspects |= memory.on & health.outlier[self.witnesses.cell]
            suspects &= now.time_s >= memory.standing.rested_s
        memory.correction = health.correction if health else -1
        if anywhere(suspects):
            # One that has yet to answer may share the suspect's fault, so it waits its turn.
            self.begin(int(suspects.argmax()), now.time_s, memory.levels * ~memory.standing.untried)
        return []

    def begin(self, channel: int, now_s: float, others: Floats) -> Exercise:
        # All bleed switches open for each scan, so only one at a time makes a step of its own.
        self.memory.exercise = Exercise(channel, now_s, others * (not self._bleeds))
        return self.memory.exercise

    def restrict(self, levels: Floats, cell_v: Floats) -> Floats:
        """An exercise overrides the levels. An untried channel may act either way, on any cell."""
        memory = self.memory
        if not anywhere(levels):
            memory.exercise = None
            return levels
        if exercise := memory.exercise:
            levels = np.where(levels > 0, exercise.others, 0.0)
            levels[exercise.channel] = exercise.turns % 2
        if not levels @ memory.standing.untried:
            return levels
        room_v = np.minimum(self._limits.max_cell_v - cell_v, cell_v - self._limits.min_cell_v)
        room_v -= BELOW_MAX_V  # as the gate keeps, for a cell whose reading may not follow it
        safe = smallest(room_v / (tuning.WORN_OHMICS * self._ohm)) / self._flat_out_a
        gentle = np.minimum(levels, np.maximum(safe, self._circuit.min_level))
        memory.standing.unanswered_s[memory.standing.untried & memory.on & (gentle < levels)] = (
            np.inf
        )
        return np.where(memory.standing.untried, gentle, levels)

    def ran(self, levels: Floats) -> None:
        memory = self.memory
        on = levels > 0
        memory.changed = memory.changed | (on != memory.on)
        memory.levels, memory.on = levels, on

    def _step(self, now: Measurement, noise_v: float) -> tuple[Answer | None, Bools]:
        """The newest step, if there is one, and the channels that made it."""
        memory = self.memory
        if bleeding := Answer.of_bleeding(now, noise_v):
            memory.changed = np.zeros_like(memory.on)
            return bleeding, memory.on
        fresh = max(now.current.age_s, now.balancing.age_s) <= self._limits.stale_s
        if not (now.balancing.settled and fresh) or now.scan.findings:
            return None, memory.changed
        before, changed, step = memory.before, memory.changed, None
        if before and (elapsed_s := now.time_s - before.time_s) <= self._longest_step_s:
            if not anywhere(changed):
                memory.drift_v = (now.scan.cell_v - before.scan.cell_v) / elapsed_s
            elif anywhere(now.balancing.cell_a != before.balancing.cell_a):
                sigma_v = np.hypot(noise_v, memory.drift_v * elapsed_s / 2)
                step = Answer.between(before, now, self._ohm, sigma_v)
        memory.before, memory.changed = now, changed & False
        return step, changed

    def _hear(self, step: Answer, changed: Bools) -> Bools:
        """Note the channels that answered, and return those that seem not to have."""
        memory = self.memory
        silence = self.witnesses.silence(step) * changed
        answered = silence <= tuning.CLEARED
        memory.standing.untried &= ~answered
        memory.standing.unanswered_s[answered] = 0.0
        loud = answered & self.witnesses.loud(step)
        memory.standing.loud = np.where(changed, loud, memory.standing.loud)
        return (silence > 0.5) & memory.on

    def go_on(self, exercise: Exercise, step: Answer | None, now_s: float) -> list[Symptom]:
        memory = self.memory
        channel = exercise.channel
        if step:
            exercise.steps.append(step)
            exercise.silence += float(self.witnesses.silence(step)[channel])
            memory.standing.loud[channel] = self.witnesses.loud(step)[channel]
        misdirected = self.witnesses.misdirected(channel, exercise.steps)
        if misdirected or exercise.silence >= tuning.CONVICTED:
            memory.exercise = None
            memory.standing = Standing.blank(len(memory.on))
            return [self.witnesses.explain(channel, exercise.steps)]
        if exercise.silence <= tuning.CLEARED or exercise.turns >= tuning.EXERCISE_CYCLES:
            # Without a verdict the channel goes on, and the charge balance must judge it.
            memory.exercise, memory.standing.untried[channel] = None, False
            memory.standing.unanswered_s[channel] = 0.0
            memory.standing.rested_s[channel] = now_s + tuning.EXERCISE_CYCLES * self._cycle_s
        elif not anywhere(memory.changed) or now_s - exercise.turned_s > self._longest_step_s:
            exercise.turns, exercise.turned_s = exercise.turns + 1, now_s
        return []
