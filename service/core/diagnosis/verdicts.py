"""What each kind of step means. One odd step holds the equalizer, and a repeat names the fault.

    step            verdict                           the hold ends
    SENSED          the current sensor works          -
    REVERSED        twice in a row: current-reversed  at a SENSED step, or after a rest
    UNSENSED        three in a row: current-mismatch  the same
    FROZEN          reading-frozen                    -
    JUMP            stays: reading-shifted            when it steps back
    JUMP or BLIP    and back, thrice: reading-shifted -
    TURNED          `channels` tries that channel     -

An active balancer in the BMS also makes steps that come back. Its pulses are small, they come in
bursts, and the first of a burst draws the highest or the lowest cell toward the others.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, mean_of
from service.core import tuning
from service.core.cells.model import CellModel
from service.core.diagnosis.steps import Kind, Scale, Step
from service.core.estimation.interface import Sample
from service.core.safety.faults import Symptom
from service.core.waits import Wait


class Verdict(NamedTuple):
    code: str
    repeats: int
    seen: str  # a template, for the step
    remedy: str = ""

    def words(self, step: Step) -> str:
        return self.seen.format(mv=1000 * step.volts, a=step.amperes, cell=step.cell + 1)


VERDICTS = {
    Kind.REVERSED: Verdict(
        "current-reversed",
        2,
        "a step of {a:+.1f} A moved the cells the other way",
        "; change `invert` in [current_sensor]",
    ),
    Kind.UNSENSED: Verdict(  # a single pulse that a sensor drops is two steps
        "current-mismatch",
        tuning.REPEATS,
        "the cells stepped by {mv:+.0f} mV while the current sensor read nothing",
    ),
    Kind.FROZEN: Verdict(
        "reading-frozen",
        1,
        "cell {cell} reads the same, though the load moved the other cells by {mv:.0f} mV",
    ),
    Kind.JUMP: Verdict(
        "reading-shifted", 1, "cell {cell} jumped by {mv:+.0f} mV with no current to explain it"
    ),
    Kind.BLIP: Verdict(
        "reading-shifted",
        tuning.REPEATS,
        "cell {cell} keeps jumping by {mv:+.0f} mV and back; a lead may be loose",
    ),
}


def _of_cell(step: Step) -> Symptom:
    return Symptom(VERDICTS[step.kind].code, VERDICTS[step.kind].words(step), step.cell + 1)


@dataclass(slots=True)
class SensorRecord:
    """The verdicts on steps of the load."""

    reversals: int = 0  # these two are of steps in a row
    misses: int = 0
    hold: str = ""
    unseen_a: float = 0.0  # RMS of what may flow beside the current that is read
    still_s: float = 0.0  # since the last odd step, or the cells last moved
    still_v: float = 0.0

    def judge(self, steps: list[Step], sample: Sample, model: CellModel) -> list[Symptom]:
        if self.reversals or self.misses or self.hold:
            self._age(sample, model)
        for step in steps:
            if step.kind is Kind.SENSED:
                self._acquit()
            elif step.kind is Kind.FROZEN:
                return [_of_cell(step)]
            elif step.kind in (Kind.REVERSED, Kind.UNSENSED):
                return self._accuse(step, model)
        return []

    def _accuse(self, step: Step, model: CellModel) -> list[Symptom]:
        verdict, backwards = VERDICTS[step.kind], step.kind is Kind.REVERSED
        self.reversals, self.misses = self.reversals + backwards, self.misses + (not backwards)
        if (self.reversals if backwards else self.misses) >= verdict.repeats:
            self._acquit()  # the fault stands for it now
            return [Symptom(verdict.code, verdict.words(step) + verdict.remedy)]
        self.hold, self.still_s = Wait.SENSOR.format(verdict.words(step)), 0.0
        self.unseen_a = min(abs(step.amperes), math.inf if backwards else model.capacity_ah)
        return []

    def _age(self, sample: Sample, model: CellModel) -> None:
        """A pack may never see another step, so a hold also ends with a rest."""
        loaded = math.isfinite(sample.pack_a) and not model.at_rest(sample.pack_a)
        self.still_s += sample.interval_s * (not loaded)
        if abs((cell_v := mean_of(sample.cell_v)) - self.still_v) > tuning.APART_V:
            self.still_v, self.still_s = cell_v, 0.0
        if self.still_s > tuning.MEMORY_S or (loaded and not self.reversals):  # it is not dead
            self._acquit()
        elif self.still_s > tuning.RESTED_S:
            self.hold, self.unseen_a = "", 0.0

    def _acquit(self) -> None:
        self.reversals, self.misses, self.hold, self.unseen_a = 0, 0, "", 0.0


@dataclass(slots=True)
class ReadingRecord:
    """The verdicts on steps of single cells. Arrays are by cell."""

    away_v: Floats  # the step that has yet to come back
    jumped: Bools  # it holds the equalizer
    by_bms: Bools  # it may be a pulse
    returns: Floats  # of steps that were no pulses, fading
    age_s: float = 0.0  # of the last step
    burst_until_s: float = -math.inf  # by the clock
    last_pulse_v: float = 0.0
    pulse_v: float = 0.0  # by how much a BMS may be holding any one reading off just now

    @classmethod
    def blank(cls, cells: int) -> "ReadingRecord":
        return cls(np.zeros(cells), np.zeros(cells, bool), np.zeros(cells, bool), np.zeros(cells))

    @property
    def hold(self) -> str:
        return Wait.JUMPED.format(self._worst + 1) if anywhere(self.jumped) else ""

    @property
    def _worst(self) -> int:
        return int(np.abs(self.away_v * self.jumped).argmax())

    def judge(
        self, steps: list[Step], sample: Sample, scale: Scale, now_s: float, stride_s: float
    ) -> list[Symptom]:
        """A jump is named once."""
        self.age_s += sample.interval_s
        in_burst, found = now_s < self.burst_until_s, []
        for step in (step for step in steps if step.kind in (Kind.JUMP, Kind.BLIP)):
            most_a = min(tuning.WORN_OHMICS * tuning.BMS_MOST_A, scale.model.capacity_ah)
            pulse = abs(step.volts) < most_a * scale.ohm[step.cell] and (step.inward or in_burst)
            if pulse:
                self.burst_until_s = now_s + tuning.BURST_SCANS * stride_s
            found += self._note(step, pulse, pulse and in_burst, scale.least_v)
        self.pulse_v = self.last_pulse_v * (now_s < self.burst_until_s)
        if self.age_s >= tuning.PATIENCE_S and anywhere(self.jumped):
            found.append(_of_cell(Step(Kind.JUMP, self.away_v[self._worst], self._worst)))
            self.jumped[:] = False
        return found

    def _note(self, step: Step, pulse: bool, excused: bool, least_v: float) -> list[Symptom]:
        cell, away_v = step.cell, self.away_v[step.cell]
        self.returns *= math.exp(-self.age_s / tuning.MEMORY_S)
        self.age_s, by_bms, self.by_bms[cell] = 0.0, self.by_bms[cell], pulse
        if abs(away_v + step.volts) > max(least_v, tuning.MINOR_SHARE * abs(step.volts)):
            self.away_v[cell] = step.volts + away_v * self.jumped[cell]
            self.jumped[cell] = (self.jumped[cell] or step.kind is Kind.JUMP) and not excused
            return []
        self.away_v[cell], self.jumped[cell] = 0.0, False
        if by_bms:
            self.last_pulse_v = abs(step.volts)
        self.returns[cell] += not by_bms
        if round(self.returns[cell]) < VERDICTS[Kind.BLIP].repeats:
            return []
        self.returns[cell] = 0.0
        return [_of_cell(Step(Kind.BLIP, away_v, cell))]
