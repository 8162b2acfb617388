"""Judges each cell against its peers, for the daemon and for a survey alike.

Each measure goes through the one test of `outliers`. None needs the cell model to be right.

    measure            a cell that stands out                           fault
    share of a step    steps further                                    cell-resistance
    its own step       see `verdicts`                                   reading-shifted
    charge balance     loses slowly                                     cell-leaking
                       loses fast                                       cell-draining
                       gains fast                                       reading-shifted
                       is fast off the count of the equalizer's charge  no-progress
                       the same, and reads far from the others          reading-shifted

What the owner's BMS could have done is no fault.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, median_of
from service.core import tuning
from service.core.account import Account
from service.core.cells.model import CellModel
from service.core.diagnosis import other_balancer
from service.core.diagnosis.charge_balance import Comparison, compare
from service.core.diagnosis.history import History
from service.core.diagnosis.leaks import Leaks
from service.core.diagnosis.other_balancer import OtherBalancer
from service.core.diagnosis.outliers import Bounds, apart_v, least_outlier, outliers
from service.core.diagnosis.shares import Shares
from service.core.diagnosis.steps import Kind, Scale, Scan, Step, StepDetector
from service.core.diagnosis.verdicts import ReadingRecord, SensorRecord
from service.core.estimation.interface import Estimate, Health, Sample
from service.core.safety.faults import Symptom
from service.core.waits import Wait


@dataclass(slots=True)
class Suspect:
    """A cell whose charge balance is fast going wrong."""

    cell: int
    since_s: float
    against_s: float  # the earlier state that showed it


@dataclass(slots=True)
class Peers:
    shares: Shares
    readings: ReadingRecord
    history: History
    leaks: Leaks
    other: OtherBalancer
    resistive: Floats  # the share by which each cell was last found so, or 0
    named_s: Floats  # what came before a cell was named is not held against it again
    steps: StepDetector = field(default_factory=StepDetector)
    sensor: SensorRecord = field(default_factory=SensorRecord)
    suspect: Suspect | None = None
    wait_s: float = 0.0  # for which the equalizer must stay off
    waiting_for: str = ""

    @classmethod
    def blank(cls, cells: int) -> "Peers":
        parts = Shares.blank(cells), ReadingRecord.blank(cells), History.blank(cells)
        return cls(
            *parts, Leaks.blank(cells), OtherBalancer(np.zeros(cells)), *np.zeros((2, cells))
        )

    @property
    def hold(self) -> str:
        """Why the equalizer must wait for a cell, if it must."""
        return self.readings.hold or (self.waiting_for if self.suspect or self.wait_s > 0 else "")

    def wait(self, for_s: float, reason: str) -> None:
        self.wait_s, self.waiting_for = max(self.wait_s, for_s), reason

    def watch(
        self,
        scan: Scan,
        scale: Scale,
        account: Account,
        sensed: bool = True,
        sliding: Bools | None = None,
    ) -> tuple[list[Step], list[Symptom]]:
        """The quick part, for every sample. A step shows nothing of a `sliding` cell."""
        sample, history, jumped = scan.sample, self.history, self.readings.jumped.copy()
        history.account = history.account or account
        stepping = sample
        if sliding is not None:
            stepping = replace(sample, cell_v=np.where(sliding, np.nan, sample.cell_v))
        self.shares.add(stepping, scale.model, scale.noise_v)
        # A suspect's wait outlasts its evidence, which a restart would lose.
        self.wait_s = max(self.wait_s - sample.interval_s, tuning.PATIENCE_S * bool(self.suspect))
        steps, scans = self.steps.add(scan, scale, sensed), self.steps.scans
        if any(step.kind is Kind.JUMP for step in steps):
            # It shows a few scans late, so the last state may hold it.
            history.states, self.suspect = history.states[:-1], None
        stride_s = (scans[-1].time_s - scans[0].time_s) / max(len(scans) - 1, 1)
        if seen := self.readings.judge(steps, sample, scale, scan.time_s, stride_s):
            self._start_afresh(jumped)
        seen += self.sensor.judge(steps, sample, scale.model)
        if not self.shares.step_s_ago:
            seen += self._resistive(*self.shares.measured())
        return steps, seen

    def judge(
        self,
        model: CellModel,
        sample: Sample,
        account: Account,
        estimate: Estimate,
        trusted: bool = True,
        sliding: Bools | None = None,
    ) -> list[Symptom]:
        """The slow part, for a sample with a voltage. One that is not `trusted` is only counted."""
        (share, sigma), history, leaks = self.shares.measured(), self.history, self.leaks
        elapsed_s, found = history.moved(account).time_s, []
        before = self.steps.scans[-2:][0].sample
        unsteady_v = np.fmax(np.abs(apart_v(sample.cell_v - before.cell_v)), self.readings.pulse_v)
        history.place(model, estimate)
        least = share - tuning.PROOF_SIGMAS * sigma
        state = history.advance(model, sample, account, least, unsteady_v)
        self.other.advance(elapsed_s)
        # After a restart, the cells may still be relaxing from our own currents.
        relaxing = estimate.health.change and history.time_s < tuning.RELAXING_S
        if trusted and not (self.readings.hold or relaxing):
            history.keep(state, self.suspect.against_s if self.suspect else None)
            if len(history.states) > 1:
                stepped = self.shares.step_s_ago < elapsed_s
                unseen_a = 0.0 if stepped else float(np.nan_to_num(sample.pack_a))
                compared = compare(history, model, estimate, unseen_a)
                found = self._weigh(compared, sample.cell_v, model.capacity_ah)
        # The estimator learns resistance from our current too, which another balancer answers.
        alone = not (self.other.present or self.readings.last_pulse_v)
        resistance = _or_learnt(share, sigma, estimate.health) if alone else (share, sigma)
        leaking = leaks.found & (leaks.likeliest < tuning.WILD_LEAK) & (self.suspect is None)
        if sliding is not None:  # which only a BMS's feed has
            resistance = (
                np.where(sliding, share, resistance[0]),
                np.where(sliding, sigma, resistance[1]),
            )
            # Each of its boards feeds on its own module.
            leaking &= ~leaks.with_its_module
            leaking &= leaks.likeliest > tuning.BLED_LEAK * (self.other.admitted_s > 0)
        found += named("cell-leaking", leaking, 2400 * leaks.likeliest, "loses {:.1f} points a day")
        return found + self.other.symptoms + self._resistive(*resistance)

    def _resistive(self, share: Floats, sigma: Floats) -> list[Symptom]:
        """A cell stays named until a measurement clears it."""
        own = Bounds.around(share, tuning.PROOF_SIGMAS * sigma)
        found = outliers(own, Bounds(*np.ones((2, 1))), least_resistance(share) - 1) > 0
        self.resistive = np.where(
            found, share, self.resistive * (own.high > least_resistance(np.ones_like(share)))
        )
        wording = "has {:.1f} times the median cell's resistance, with its joints"
        return named("cell-resistance", self.resistive > 0, self.resistive, wording)

    def _weigh(self, compared: Comparison, cell_v: Floats, one_c_a: float) -> list[Symptom]:
        own, peers, now_s = compared.own, compared.peers, self.history.time_s
        hours = np.maximum(now_s - compared.since_s[:, None], 1.0) / 3600
        current = compared.since_s[:, None] >= self.named_s
        gained = _on_every_curve(own.beyond(peers)) * current
        gained[np.abs(gained) < tuning.PROVEN_SOC] = 0.0
        for state in np.flatnonzero(gained.any(axis=1)):
            one, rest = (Bounds(low[:, state], high[:, state]) for low, high in (own, peers))
            gained[state] = _on_every_curve(outliers(one, rest, tuning.PROVEN_SOC)) * current[state]
        slow, fast = self._without_bms(compared, gained, hours, current, one_c_a)
        self.leaks.follow(compared, slow, hours, current)

        if self.suspect:
            since_s, states = self.suspect.since_s, self.history.states
            fast = fast * (compared.since_s[:, None] < since_s)
            if not anywhere(fast[:, self.suspect.cell]):
                # It came back, and would now seem to have moved from its own slip.
                self.history.states = [s for s in states if not since_s <= s.time_s < now_s]
                self.suspect = None
        if not anywhere(fast):
            return []
        cell = self.suspect.cell if self.suspect else int(fast.max(axis=0).argmax())
        now_v, at = apart_v(cell_v)[cell], int(fast[:, cell].argmax())
        self.suspect = suspect = self.suspect or Suspect(cell, now_s, compared.since_s[at])
        if now_s - suspect.since_s < tuning.PATIENCE_S:
            self.wait(tuning.PATIENCE_S, Wait.UNEXPLAINED.format(cell + 1))
            return []
        self._start_afresh(np.arange(len(cell_v)) == cell)
        likeliest = gained[at, cell] * max(compared.gained[at, cell] / gained[at, cell], 1.0)
        return [_verdict(cell, now_v, likeliest, compared.dose[at, cell], hours[at, 0])]

    def _without_bms(
        self, compared: Comparison, gained: Floats, hours: Floats, current: Bools, one_c_a: float
    ) -> tuple[Floats, Floats]:
        """What counts toward a leak, and the size of what counts toward a fault."""
        # The estimator trusts the cell model, so its figure can only lead to a warning.
        size = np.abs(compared.estimated)
        estimated = (
            compared.estimated
            * (size > tuning.PROVEN_SOC)
            * (size < tuning.WILD_LEAK * hours)
            * current
        )
        if not (anywhere(gained) or anywhere(estimated)):
            return gained, gained
        other, both = self.other, np.array([gained, estimated])
        by_bms = other_balancer.balanced(compared, both, one_c_a)
        rest, estimated_rest = both - by_bms * other_balancer.kept_in_reach(compared, both)
        fastest = (tuning.FAST_LEAK + other_balancer.supply_c_rate(compared, one_c_a)) * hours
        moved = np.where(gained, gained * (rest == 0), estimated * (estimated_rest == 0))
        if anywhere(moved):
            quick = (moved * gained != 0) & (np.abs(compared.gained) > fastest)
            fought, wait_s = other.note(compared, moved, quick, hours, one_c_a)
            if wait_s:
                self.wait(wait_s, Wait.LOSING.format(other.conflict_cell + 1))
            self.named_s = np.where(fought, self.history.time_s + 1e-6, self.named_s)
        slow = np.minimum(rest if other.present or other.presumed_s else gained, estimated_rest)
        fast = np.abs(gained - by_bms[0])
        return slow, fast * (fast > fastest)

    def _start_afresh(self, cells: Bools) -> None:
        self.suspect = None
        self.named_s = np.where(cells, self.history.time_s + 1e-6, self.named_s)
        self.leaks.forget(cells)


def least_resistance(share: Floats) -> float:
    """Times the median cell's, under which no cell of such a pack is named."""
    return 1 + least_outlier(share, tuning.RESISTIVE_SHARE, tuning.RESISTANCE_SIGMA)


def lifted(resistance: Floats) -> Floats:
    """A step between slow rows seems to meet little resistance, which would inflate each ratio."""
    return resistance + max(1 - median_of(resistance), 0.0)


def named(code: str, found: Bools, values: Floats, wording: str) -> list[Symptom]:
    """The worst first."""
    if not anywhere(found):
        return []
    cells = sorted(np.flatnonzero(found).tolist(), key=lambda cell: -abs(values[cell]))
    worst = cells[: tuning.MOST_NAMED]
    return [_symptom(code, cell, wording.format(values[cell])) for cell in worst]


def _or_learnt(share: Floats, sigma: Floats, health: Health) -> tuple[Floats, Floats]:
    """The estimator's figure, if it proves more and the steps agree, or there have been none.

    A slow step holds polarisation as well, which makes a joint look smaller.
    """
    resistance = lifted(health.resistance)
    usual = median_of(resistance)
    learnt, learnt_sigma = resistance / usual, health.resistance_sigma / usual
    proven = share - tuning.PROOF_SIGMAS * sigma
    # Under a load that has never changed, a cell that is ahead passes for a joint.
    sharp = learnt_sigma < tuning.RESISTANCE_SIGMA * learnt
    agreed = (np.isinf(sigma) & sharp) | (proven > 1 + tuning.RESISTIVE_SHARE)
    if health.change:  # a new cell that is first read under load passes for a joint
        agreed = agreed & (health.change.soc == 0)
    better = agreed & (learnt - tuning.PROOF_SIGMAS * learnt_sigma > proven)
    return np.where(better, learnt, share), np.where(better, learnt_sigma, sigma)


def _on_every_curve(gained: Floats) -> Floats:
    proven: Floats = np.maximum(gained.min(axis=0), 0.0) + np.minimum(gained.max(axis=0), 0.0)
    return proven


def _verdict(cell: int, now_v: float, gained: float, dose: float, hours: float) -> Symptom:
    if abs(dose) > tuning.MINOR_SHARE * abs(gained):
        seen = f"moved by {100 * (dose + gained):+.1f} points where {100 * dose:+.1f} were counted"
        if abs(now_v) > tuning.KNEE_V:
            seen = f"reads {1000 * now_v:+.0f} mV from the others, but {seen}"
            return _symptom("reading-shifted", cell, seen)
        return _symptom("no-progress", cell, seen)
    rate = f"{100 * abs(gained) / hours:.1f} points an hour"
    if gained > 0:
        return _symptom("reading-shifted", cell, f"seems to gain {rate}")
    return _symptom("cell-draining", cell, f"loses {rate}")


def _symptom(code: str, cell: int, seen: str) -> Symptom:
    return Symptom(code, f"cell {cell + 1} {seen}", cell + 1)
