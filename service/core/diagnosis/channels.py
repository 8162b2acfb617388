"""Holds every channel to its answer while the pack is balanced.

Starts and stops are watched as they come. They can only raise a suspicion, as several channels may
change at once. The verdict comes from an exercise: the suspect is switched off and on while
the others hold still.
"""

from dataclasses import dataclass, field

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, largest, mean_of, smallest
from service.core.circuits.circuit import Circuit
from service.core.circuits.passive import Passive
from service.core.diagnosis.steps import CLEARED, CONVICTED, LOUD_V, SEEN_SIGMAS, Step, Witnesses
from service.core.estimation.interface import Health
from service.core.readings.measurement import Measurement
from service.core.readings.validator import Reading
from service.core.safety.faults import Symptom
from service.core.safety.gate import BELOW_MAX_V
from service.core.safety.limits import Limits

SUSPICIOUS = 0.5
UNANSWERED_SOC = 0.015  # what a quieter channel may move between two answers
REST_CYCLES = 60  # between two exercises of a channel
MOST_TURNS = 40
STEADY_SHARE = 0.1  # of a current, by which it may change unremarked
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


@dataclass(slots=True)
class Answers:
    """By channel."""

    untried: Bools
    loud: Bools
    unanswered_s: Floats
    rested_s: Floats  # when it may be exercised again

    @classmethod
    def blank(cls, channels: int) -> "Answers":
        return cls(np.ones(channels, bool), np.zeros(channels, bool), *np.zeros((2, channels)))


@dataclass(slots=True)
class ChannelMemory:
    answers: Answers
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
        self.witnesses = Witnesses(circuit, ohm)
        self._longest_step_s = LONGEST_STEP_CYCLES * cycle_s + LONGEST_STEP_S
        self._flat_out_a = circuit.flat_out_a(limits.max_cell_v)
        self._allowance_s = UNANSWERED_SOC * 3600 * mean_of(capacity_ah) / self._flat_out_a
        off = circuit.off()
        self.memory = ChannelMemory(
            Answers.blank(len(off)), off, off > 0, off > 0, np.zeros(circuit.cells)
        )

    def examine(self, reading: Reading, health: Health | None, noise_v: float) -> list[Symptom]:
        memory = self.memory
        now = reading.measurement
        jolted = self._jolted(now, noise_v)
        step, changed = self._step(now, noise_v)
        if anywhere(jolted):
            # Whatever has turned one channel may have turned the others, so all must answer again.
            memory.answers = Answers.blank(len(jolted))
            memory.drift_v = np.zeros_like(memory.drift_v)  # or the jolt would blur every step
            self.begin(int(jolted.argmax()), now.time_s, 0 * memory.levels)
            return []
        if memory.exercise:
            alone = step if np.flatnonzero(changed).tolist() == [memory.exercise.channel] else None
            return self._go_on(memory.exercise, alone, now.time_s)
        suspects = self._hear(step, changed) if step else memory.changed & False
        if anywhere(memory.on):
            memory.answers.unanswered_s += memory.levels * reading.interval_s
            suspects |= (
                memory.on & ~memory.answers.loud & (memory.answers.unanswered_s > self._allowance_s)
            )
            if health and health.correction != memory.correction:
                suspects |= memory.on & health.surprised[self.witnesses.cell]
            suspects &= now.time_s >= memory.answers.rested_s
        memory.correction = health.correction if health else -1
        if anywhere(suspects):
            # One that has yet to answer may share the suspect's fault, so it waits its turn.
            self.begin(int(suspects.argmax()), now.time_s, memory.levels * ~memory.answers.untried)
        return []

    def begin(self, channel: int, now_s: float, others: Floats) -> Exercise:
        # All bleed switches open for each scan, so only one at a time makes a step of its own.
        self.memory.exercise = Exercise(
            channel, now_s, others * (not isinstance(self._circuit, Passive))
        )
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
        if not levels @ memory.answers.untried:
            return levels
        room_v = np.minimum(self._limits.max_cell_v - cell_v, cell_v - self._limits.min_cell_v)
        room_v -= BELOW_MAX_V  # as the gate keeps, for a cell whose reading may not follow it
        safe = smallest(room_v / (CAUTION * self._ohm)) / self._flat_out_a
        gentle = np.minimum(levels, np.maximum(safe, self._circuit.min_level))
        memory.answers.unanswered_s[memory.answers.untried & memory.on & (gentle < levels)] = np.inf
        return np.where(memory.answers.untried, gentle, levels)

    def ran(self, levels: Floats) -> None:
        memory = self.memory
        on = levels > 0
        memory.changed = memory.changed | (on != memory.on)
        memory.levels, memory.on = levels, on

    def _jolted(self, now: Measurement, noise_v: float) -> Bools:
        """The running channels whose cell has just stepped back, as if they had turned round."""
        memory = self.memory
        before, cell_a = memory.before, now.balancing.cell_a
        if not (before and anywhere(memory.on) and now.balancing.settled) or anywhere(
            memory.changed
        ):
            return memory.on & False
        step_v = now.scan.cell_v - before.scan.cell_v
        back_v = (mean_of(step_v) - step_v) * np.sign(cell_a)
        least_v = SEEN_SIGMAS * noise_v
        if not largest(back_v) > least_v:
            return memory.on & False
        # A late sensor has yet to show a step in the load, but only a load moves the mean cell.
        sensed_a = abs(now.current.now_a - before.current.now_a)
        size_a, load_a = np.abs(cell_a), max(sensed_a, abs(mean_of(step_v / self._ohm)))
        change_a = largest(np.abs(cell_a - before.balancing.cell_a))
        back = back_v > least_v + self._ohm * (size_a + CAUTION * (load_a + change_a))
        steady = change_a < STEADY_SHARE * size_a
        jolted: Bools = memory.on & (steady & back)[self.witnesses.cell]
        return jolted

    def _step(self, now: Measurement, noise_v: float) -> tuple[Step | None, Bools]:
        """The newest step, if there is one, and the channels that made it."""
        memory = self.memory
        if bleeding := Step.of_bleeding(now, noise_v):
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
                step = Step.between(before, now, self._ohm, sigma_v)
        memory.before, memory.changed = now, changed & False
        return step, changed

    def _hear(self, step: Step, changed: Bools) -> Bools:
        """Note the channels that answered, and return those that seem not to have."""
        memory = self.memory
        silence = self.witnesses.silence(step) * changed
        answered = silence <= CLEARED
        memory.answers.untried &= ~answered
        memory.answers.unanswered_s[answered] = 0.0
        memory.answers.loud = np.where(
            changed, answered & (self.witnesses.answer_v(step) > LOUD_V), memory.answers.loud
        )
        return (silence > SUSPICIOUS) & memory.on

    def _go_on(self, exercise: Exercise, step: Step | None, now_s: float) -> list[Symptom]:
        memory = self.memory
        channel = exercise.channel
        if step:
            exercise.steps.append(step)
            exercise.silence += float(self.witnesses.silence(step)[channel])
            memory.answers.loud[channel] = self.witnesses.answer_v(step)[channel] > LOUD_V
        if exercise.silence >= CONVICTED or self.witnesses.misdirected(channel, exercise.steps):
            memory.exercise = None
            memory.answers = Answers.blank(len(memory.on))
            return [self.witnesses.explain(channel, exercise.steps)]
        if exercise.silence <= CLEARED or exercise.turns >= MOST_TURNS:
            # Without a verdict the channel goes on, and the charge balance must judge it.
            (
                memory.exercise,
                memory.answers.untried[channel],
                memory.answers.unanswered_s[channel],
            ) = None, False, 0.0
            memory.answers.rested_s[channel] = now_s + REST_CYCLES * self._cycle_s
        elif not anywhere(memory.changed) or now_s - exercise.turned_s > self._longest_step_s:
            exercise.turns, exercise.turned_s = exercise.turns + 1, now_s
        return []
