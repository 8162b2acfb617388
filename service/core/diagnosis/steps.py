"""The one step detector. It looks at the last few scans for a change with calm on both sides.

A load steps every cell alike, the equalizer only the cells that it touches, and charge steps none.
So each change is split into the median cell's and each cell's own, and is set against the currents.
These are parity relations (Chow & Willsky, 1984), and need no cell model but a rough resistance.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, largest, mean_of, median_of, smallest
from service.core import tuning
from service.core.cells.model import CellModel
from service.core.diagnosis.outliers import Bounds, least_outlier, outliers
from service.core.estimation.interface import Sample

_SCANS = 7  # the sensor and the monitors do not sample together, so a step may take two changes


class Kind(Enum):
    SENSED = auto()  # all cells step as the current sensor says
    REVERSED = auto()  # they step against it
    UNSENSED = auto()  # they step, and it reads nothing
    FROZEN = auto()  # all cells step but one
    JUMP = auto()  # one cell steps alone, and nothing else could have made it
    BLIP = auto()  # the same, but a joint or a restless moment could have
    TURNED = auto()  # one cell steps against its own steady balancing current


class Step(NamedTuple):
    kind: Kind
    volts: float
    cell: int = 0  # from 0
    amperes: float = 0.0  # of the load
    inward: bool = False  # it draws the highest or the lowest cell toward the others


class Scan(NamedTuple):
    time_s: float  # by the clock
    sample: Sample  # paired with the current of its own moment, so it may be late
    cell_v: Floats | None  # the newest, with the leads; None if they cannot be trusted
    balance_a: Floats  # the newest


class Scale(NamedTuple):
    """What a step is measured by."""

    model: CellModel
    ohm: Floats  # as estimated, since a cold or empty cell has far more than the model's
    noise_v: float
    usual_ohm: float  # the model's, since a faulty current sensor spoils the estimate

    @property
    def least_v(self) -> float:
        """Of one cell's step. A BMS that starts to bleed it makes a smaller one."""
        bleed_v = tuning.BLEED_C_RATE * self.model.capacity_ah * median_of(self.ohm)
        return max(tuning.DISTINCT_V, tuning.STEP_SIGMAS * self.noise_v, bleed_v)


@dataclass(slots=True)
class StepDetector:
    scans: list[Scan] = field(default_factory=list)  # a stride apart
    last: Scan | None = None
    judged_s: float = -1.0  # the scans up to here have shown a step of the sensor
    common_v: list[tuple[float, float]] = field(default_factory=list)  # late steps of all cells
    unsensed: list[tuple[float, float, float]] = field(default_factory=list)  # time, volts, load

    def add(self, scan: Scan, scale: Scale, sensed: bool) -> list[Step]:
        steps, self.last = _turned(self.last or scan, scan, scale), scan
        if self.scans and scan.time_s - self.scans[-1].time_s < tuning.STRIDE_S:
            return steps
        scans = self.scans = [*self.scans[1 - _SCANS :], scan]
        if len(scans) == _SCANS:
            steps += _own(scans[1:], scale)
        return steps + self._of_the_load(scale) if sensed and len(scans) > 1 else steps

    def _of_the_load(self, scale: Scale) -> list[Step]:
        scans, ohm, steady = self.scans, scale.usual_ohm, tuning.STEADY_SHARE
        now_s, load_a = scans[-1].time_s, [scan.sample.pack_a for scan in scans]
        if abs(step_v := _mean_step_v(*scans[-2:])) > tuning.GATE_SIGMAS * scale.noise_v:
            kept = (step for step in self.common_v if step[0] > now_s - 2 * tuning.LONGEST_LAG_S)
            self.common_v = [*kept, (now_s, step_v)]
        # A late sensor may yet show a step of the cells.
        self.unsensed = [
            u for u in self.unsensed if ohm * abs(load_a[-1] - u[2]) < steady * abs(u[1])
        ]
        if self.unsensed and now_s - self.unsensed[0][0] >= tuning.LONGEST_LAG_S:
            step_v = self.unsensed.pop(0)[1]
            return [Step(Kind.UNSENSED, step_v, amperes=step_v / ohm)]
        if len(scans) < _SCANS or scans[0].time_s <= self.judged_s:
            return []
        step_a = load_a[-2] - load_a[1]
        unrest_a = max(abs(load_a[k] - load_a[k - 1]) for k in (1, 2, -2, -1))
        if unrest_a < steady * abs(step_a) and ohm * abs(step_a) > 2 * scale.noise_v:
            return self._sensor_step(step_a, scale.noise_v)
        step_v, load_v = (
            _mean_step_v(*scans[2:4]),
            ohm * tuning.LOAD_C_RATE * scale.model.capacity_ah,
        )
        clear = abs(step_v) > max(load_v, tuning.STEP_SIGMAS * scale.noise_v)
        idle = clear and scale.model.at_rest(max(map(abs, load_a)))
        if idle and ohm * np.ptp(load_a) < steady * abs(step_v) and self._lasts(step_v, ohm):
            self.unsensed.append((scans[3].time_s, step_v, load_a[3]))
        return []

    def _changes_v(self, load_a: float) -> Floats | None:
        """By stride and cell; None if one is unknown, or the equalizer may have caused them."""
        balance_a = np.array([scan.sample.balance_a for scan in self.scans])
        changes_v = np.diff([scan.sample.cell_v for scan in self.scans], axis=0)
        steady = np.ptp(balance_a, axis=0).max() < tuning.STEADY_SHARE * abs(load_a)
        return changes_v if steady and np.isfinite(changes_v).all() else None

    def _lasts(self, step_v: float, ohm: float) -> bool:
        """Whether most cells made the step, out of a calm, and kept it."""
        if (changes_v := self._changes_v(step_v / ohm)) is None:
            return False
        shares, most = np.median(changes_v, axis=1) / step_v, 1 - tuning.MINOR_SHARE
        calm = np.abs(shares[:2]).max() < tuning.STEADY_SHARE and shares[2:].cumsum().min() > most
        return bool(calm and np.mean(changes_v[2] / step_v > tuning.STEADY_SHARE) >= most)

    def _sensor_step(self, step_a: float, noise_v: float) -> list[Step]:
        if (changes_v := self._changes_v(step_a)) is None:
            return []
        self.judged_s, way = self.scans[-1].time_s, np.sign(step_a)
        common_v = np.median(changes_v, axis=1) * way
        step_v = float(max(common_v[1:-1], key=abs))
        if step_v < 0:  # a fall on a knee can outdo the step that ends it
            step_v = min(step_v + 2 * max(common_v[1:-1].max(), 0.0), 0.0)
        least_v = tuning.STEP_SIGMAS * noise_v
        if abs(step_v) < max(least_v / len(changes_v[0]) ** 0.5, 3 * abs(common_v[0])):
            return []
        if step_v < 0:
            since_s = self.scans[3].time_s - tuning.LATE_S
            early_v = max((way * v for time_s, v in self.common_v if time_s > since_s), default=0)
            late = early_v > -tuning.MINOR_SHARE * step_v
            return [] if late else [Step(Kind.REVERSED, step_v, amperes=step_a)]
        # A BMS's current can cancel a live cell's step, but the cell then wanders.
        wander_v = np.ptp([scan.sample.cell_v for scan in self.scans], axis=0)
        still_v = min(tuning.GATE_SIGMAS * noise_v, tuning.MINOR_SHARE * step_v)
        frozen = (wander_v < still_v) & (step_v > least_v)
        return [Step(Kind.SENSED, step_v), *_each(Kind.FROZEN, frozen * step_v)[:1]]


def _mean_step_v(before: Scan, after: Scan) -> float:
    return mean_of(after.sample.cell_v) - mean_of(before.sample.cell_v)


def _each(kind: Kind, volts: Floats) -> list[Step]:
    return [Step(kind, float(volts[cell]), int(cell)) for cell in np.flatnonzero(volts)]


def _turned(before: Scan, now: Scan, scale: Scale) -> list[Step]:
    """At once, as a board that has reversed may be past a current limit."""
    if before.cell_v is None or now.cell_v is None or not anywhere(now.balance_a):
        return []
    step_v, least_v = now.cell_v - before.cell_v, tuning.PEER_SIGMAS * scale.noise_v
    back_v = (mean_of(step_v) - step_v) * np.sign(now.balance_a)
    if not largest(back_v) > least_v:
        return []
    # A late sensor has yet to show a step in the load, but only a load moves the mean cell.
    load_a = max(
        abs(mean_of(step_v) / scale.usual_ohm), abs(now.sample.pack_a - before.sample.pack_a)
    )
    size_a, change_a = np.abs(now.balance_a), largest(np.abs(now.balance_a - before.balance_a))
    back = back_v > least_v + scale.usual_ohm * (size_a + tuning.WORN_OHMICS * (load_a + change_a))
    return _each(Kind.TURNED, back_v * (back & (change_a < tuning.STEADY_SHARE * size_a)))


def _own(scans: list[Scan], scale: Scale) -> list[Step]:
    """The cells that stepped alone between the middle two of six scans."""
    before, after = scans[2].cell_v, scans[3].cell_v
    if before is None or after is None:
        return []
    step_v = after - before
    if not largest(step_v) - smallest(step_v) > tuning.DISTINCT_V:
        return []
    own_v, least_v = step_v - median_of(step_v), scale.least_v
    near_a = _with_neighbours(np.maximum(np.abs(scans[2].balance_a), np.abs(scans[3].balance_a)))
    margin_v = 2 * (tuning.LEAD_OHM + 2 * scale.ohm) * near_a
    stepped = np.abs(own_v) > least_v + margin_v + tuning.JOINT_OHMICS * abs(median_of(step_v))
    certain = _unexcused(scans, scale, least_v)
    end_v = np.where(own_v < 0, largest(before), smallest(before))
    inward = (np.abs(before - end_v) < tuning.APART_V) & (np.ptp(before) > 2 * tuning.APART_V)
    steps = _each(Kind.JUMP, own_v * certain) + _each(Kind.BLIP, own_v * (stepped & ~certain))
    return [step._replace(inward=bool(inward[step.cell])) for step in steps]


def _unexcused(scans: list[Scan], scale: Scale, least_v: float) -> Bools:
    if any(scan.cell_v is None for scan in scans):
        return np.zeros(len(scale.ohm), bool)
    changes_v = np.diff(np.array([scan.cell_v for scan in scans]), axis=0)
    common_v, balance_a = np.median(changes_v, axis=1), np.array([s.balance_a for s in scans])
    own_v, near_a = changes_v - common_v[:, None], _with_neighbours(np.abs(balance_a).max(axis=0))
    margin_v = tuning.STANDS_OUT * np.abs(np.delete(own_v, 2, axis=0)).max(axis=0)
    margin_v += tuning.JOINT_OHMICS * np.ptp(common_v)
    margin_v += (tuning.LEAD_OHM + tuning.WORN_OHMICS * scale.ohm) * near_a
    # Under load, a step its way may be a joint that has come loose.
    joint_v = tuning.JOINT_OHMICS * scale.ohm * np.nan_to_num(scans[2].sample.pack_a)
    margin_v = np.maximum(margin_v, joint_v * np.sign(own_v[2]) - least_v)
    steady = _with_neighbours(np.ptp(balance_a, axis=0)) < tuning.STEADY_A
    own, none = Bounds.around(own_v[2], np.where(steady, margin_v, np.inf)), np.zeros(1)
    return np.asarray(outliers(own, Bounds(none, none), least_outlier(own_v[2], least_v)) != 0)


def _with_neighbours(current_a: Floats) -> Floats:
    """The most of each cell and the two that share its leads."""
    padded = np.pad(current_a, 1)
    return np.maximum(np.maximum(padded[:-2], padded[2:]), current_a)
