"""Judges each cell against its peers, for the daemon and for a survey alike.

Three measures go through one outlier test. None of them needs the cell model to be right.

    measure            a cell that stands out                           fault
    share of a step    steps further                                    cell-resistance
    jump               and does not come back                           reading-shifted
                       and comes back, again and again                  reading-shifted
    charge balance     loses slowly                                     cell-leaking
                       loses fast                                       cell-draining
                       gains fast, or lost it all at once               reading-shifted
                       is fast off the count of the equalizer's charge  no-progress
                       the same, and reads far from the others          reading-shifted

What the owner's BMS could have done is no fault. Time is the cell's own.
"""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, median_of
from service.core.cells.model import CellModel
from service.core.diagnosis.charge_balance import Comparison, compare
from service.core.diagnosis.flicker import Flicker
from service.core.diagnosis.history import Counted, History, Row
from service.core.diagnosis.jumps import Jumps, Scan, least_jump_v
from service.core.diagnosis.leaks import LEAST_CHARGE, Leaks
from service.core.diagnosis.other_balancer import (
    OtherBalancer,
    balanced,
    kept_in_reach,
    supply_c_rate,
)
from service.core.diagnosis.outliers import (
    FAR_V,
    OWN_SIGMAS,
    Bounds,
    apart_v,
    least_outlier,
    outliers,
)
from service.core.diagnosis.shares import Shares
from service.core.estimation.interface import Estimate, Health, Sample
from service.core.safety.faults import Symptom

LEAST_RESISTANCE, RESISTANCE_SIGMA = 0.12, 0.14  # over the median cell's
FAST_LEAK, WILD_LEAK = 0.003, 0.1  # SOC an hour; an estimate that moves faster has been misled
PATIENCE_S = 90.0  # for a reading to come back
SUDDEN_V = 0.01
DOSED_SHARE = 0.25  # of the unexplained charge; a smaller dose is not its cause
MOST_NAMED = 8  # cells, for each kind of warning


@dataclass(slots=True)
class Suspect:
    """A cell whose charge balance is fast going wrong."""

    cell: int
    since_s: float
    against_s: float  # the earlier state that showed it
    before_v: float  # from the median cell, just before and just then
    first_v: float


@dataclass(slots=True)
class Peers:
    shares: Shares
    jumps: Jumps
    history: History
    leaks: Leaks
    resistive: Floats  # the share by which each cell was last found so, or 0
    named_s: Floats  # what came before a cell was named is not held against it again
    flicker: Flicker
    other: OtherBalancer
    suspect: Suspect | None = None
    wait_s: float = 0.0  # for which the equalizer must stay off
    waiting_for: str = ""

    @classmethod
    def blank(cls, cells: int) -> "Peers":
        none = np.zeros(cells)
        measures = Shares.blank(cells), Jumps(none), History.blank(cells), Leaks.blank(cells)
        return cls(*measures, none, none, Flicker.blank(cells), OtherBalancer(none))

    @property
    def doubt(self) -> str:
        """Why the equalizer must wait, if it must."""
        if anywhere(jumped_v := self.jumps.jumped_v):
            return (
                f"the reading of cell {np.abs(jumped_v).argmax() + 1} has jumped, and may come back"
            )
        return self.waiting_for if self.suspect or self.wait_s > 0 else ""

    def wait(self, for_s: float, reason: str) -> None:
        self.wait_s, self.waiting_for = max(self.wait_s, for_s), reason

    def watch(
        self, model: CellModel, sample: Sample, scan: Scan | None, ohm: Floats, noise_v: float
    ) -> list[Symptom]:
        """The quick part, for every sample. A jump is named once."""
        jumps, one_c_a = self.jumps, model.capacity_ah
        interval_s, least_v = sample.interval_s, least_jump_v(ohm, one_c_a, noise_v)
        self.shares.add(sample, model, noise_v)
        # A suspect's wait outlasts its evidence, which a restart would lose.
        self.wait_s = max(self.wait_s - interval_s, PATIENCE_S if self.suspect else 0.0)
        if jumps.add(scan, interval_s, ohm, least_v):
            # It shows a few scans late, so the last state may hold it.
            self.history.states, self.suspect = self.history.states[:-1], None
        flicker_v = self.flicker.add(scan, interval_s, ohm, least_v, one_c_a)
        if flicker_v is not None and anywhere(flicker_v):
            cell = int(np.abs(flicker_v).argmax())
            seen = (
                f"keeps jumping by {1000 * flicker_v[cell]:+.0f} mV and back; a lead may be loose"
            )
            return [_symptom("reading-shifted", cell, seen)]
        if anywhere(jumps.jumped_v):
            jumps.jumped_v = jumps.jumped_v * ~self.flicker.pulsing
        if jumps.age_s < PATIENCE_S or not anywhere(jumps.jumped_v):
            return [] if self.shares.step_s_ago else self._resistive(*self.shares.measured())
        cell = int(np.abs(jumps.jumped_v).argmax())
        seen = f"jumped by {1000 * jumps.jumped_v[cell]:+.0f} mV with no current to explain it"
        self._start_afresh(jumps.jumped_v != 0)
        jumps.jumped_v = np.zeros_like(jumps.jumped_v)
        return [_symptom("reading-shifted", cell, seen)]

    def judge(
        self,
        model: CellModel,
        sample: Sample,
        counted: Counted,
        estimate: Estimate,
        trusted: bool = True,
    ) -> list[Symptom]:
        """The slow part, for a sample with a voltage. What latches is named once.

        A sample that is not `trusted` is only counted.
        """
        (share, sigma), history, leaks = self.shares.measured(), self.history, self.leaks
        before_v = history.rows[Row.VOLTS].copy()
        history.place(model, estimate)
        counted = counted._replace(unsteady_v=np.maximum(counted.unsteady_v, self.flicker.pulse_v))
        state, found = history.advance(model, sample, counted, share - OWN_SIGMAS * sigma), []
        self.other.advance(counted.elapsed_s)
        if trusted and not anywhere(self.jumps.jumped_v):  # a jump may yet come back
            history.keep(state, self.suspect.against_s if self.suspect else None)
            if len(history.states) > 1:
                stepped = self.shares.step_s_ago < counted.elapsed_s
                unseen_a = 0.0 if stepped else float(np.nan_to_num(sample.pack_a))
                compared = compare(history, model, estimate, unseen_a)
                found = self._weigh(compared, before_v, sample.cell_v, model.capacity_ah)
        # The estimator learns resistance from our current too, which another balancer answers.
        alone = not (self.other.present or self.flicker.last_pulse_v)
        resistance = _or_learnt(share, sigma, estimate.health) if alone else (share, sigma)
        leaking = leaks.found & (self.suspect is None)
        return [
            *found,
            *self.other.symptoms,
            *named("cell-leaking", leaking, 2400 * leaks.likeliest, "loses {:.1f} points a day"),
            *self._resistive(*resistance),
        ]

    def _resistive(self, share: Floats, sigma: Floats) -> list[Symptom]:
        """A cell stays named until a measurement clears it."""
        own = Bounds.around(share, OWN_SIGMAS * sigma)
        found = outliers(own, Bounds(*np.ones((2, 1))), least_resistance(share) - 1) > 0
        self.resistive = np.where(
            found, share, self.resistive * (own.high > least_resistance(np.ones_like(share)))
        )
        wording = "has {:.1f} times the median cell's resistance, with its joints"
        return named("cell-resistance", self.resistive > 0, self.resistive, wording)

    def _weigh(
        self, compared: Comparison, before_v: Floats, cell_v: Floats, one_c_a: float
    ) -> list[Symptom]:
        own, peers, now_s = compared.own, compared.peers, self.history.time_s
        hours = np.maximum(now_s - compared.since_s[:, None], 1.0) / 3600
        current = compared.since_s[:, None] >= self.named_s
        gained = _on_every_curve(own.beyond(peers)) * current
        gained[np.abs(gained) < LEAST_CHARGE] = 0.0
        for state in np.flatnonzero(gained.any(axis=1)):
            one, rest = (Bounds(low[:, state], high[:, state]) for low, high in (own, peers))
            gained[state] = _on_every_curve(outliers(one, rest, LEAST_CHARGE)) * current[state]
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
        self.suspect = suspect = self.suspect or Suspect(
            cell, now_s, compared.since_s[at], apart_v(before_v)[cell], now_v
        )
        if now_s - suspect.since_s < PATIENCE_S:
            self.wait(PATIENCE_S, f"cell {cell + 1} has moved with no charge to explain it")
            return []
        self._start_afresh(np.arange(len(cell_v)) == cell)
        likeliest = gained[at, cell] * max(compared.gained[at, cell] / gained[at, cell], 1.0)
        return [_verdict(suspect, now_v, likeliest, compared.dose[at, cell], hours[at, 0])]

    def _without_bms(
        self, compared: Comparison, gained: Floats, hours: Floats, current: Bools, one_c_a: float
    ) -> tuple[Floats, Floats]:
        """What counts toward a leak, and the size of what counts toward a fault."""
        # The estimator trusts the cell model, so its figure can only lead to a warning.
        size = np.abs(compared.estimated)
        estimated = (
            compared.estimated * (size > LEAST_CHARGE) * (size < WILD_LEAK * hours) * current
        )
        if not (anywhere(gained) or anywhere(estimated)):
            return gained, gained
        other, both = self.other, np.array([gained, estimated])
        by_bms = balanced(compared, both, one_c_a)
        rest, estimated_rest = both - by_bms * kept_in_reach(compared, both)
        fastest = (FAST_LEAK + supply_c_rate(compared, one_c_a)) * hours
        moved = np.where(gained, gained * (rest == 0), estimated * (estimated_rest == 0))
        if anywhere(moved):
            quick = (moved * gained != 0) & (np.abs(compared.gained) > fastest)
            fought, wait_s = other.note(compared, moved, quick, hours, one_c_a)
            if wait_s:
                cell = other.conflict_cell + 1
                self.wait(wait_s, f"cell {cell} loses what it is given; a pause will show why")
            self.named_s = np.where(fought, self.history.time_s + 1e-6, self.named_s)
        slow = np.minimum(rest if other.present else gained, estimated_rest)
        fast = np.abs(gained - by_bms[0])
        return slow, fast * (fast > fastest)

    def _start_afresh(self, cells: Bools) -> None:
        self.suspect = None
        self.named_s = np.where(cells, self.history.time_s + 1e-6, self.named_s)
        self.leaks.forget(cells)


def least_resistance(share: Floats) -> float:
    """Times the median cell's, under which no cell of such a pack is named."""
    return 1 + least_outlier(share, LEAST_RESISTANCE, RESISTANCE_SIGMA)


def lifted(resistance: Floats) -> Floats:
    """A step between slow rows seems to meet little resistance, which would inflate each ratio."""
    return resistance + max(1 - median_of(resistance), 0.0)


def named(code: str, found: Bools, values: Floats, wording: str) -> list[Symptom]:
    """The worst first."""
    if not anywhere(found):
        return []
    cells = sorted(np.flatnonzero(found).tolist(), key=lambda cell: -abs(values[cell]))
    return [_symptom(code, cell, wording.format(values[cell])) for cell in cells[:MOST_NAMED]]


def _or_learnt(share: Floats, sigma: Floats, health: Health) -> tuple[Floats, Floats]:
    """The estimator's figure, if it proves more and the steps agree, or there have been none.

    A slow step holds polarisation as well, which makes a joint look smaller.
    """
    resistance = lifted(health.resistance)
    usual = median_of(resistance)
    learnt, learnt_sigma = resistance / usual, health.resistance_sigma / usual
    proven = share - OWN_SIGMAS * sigma
    agreed = np.isinf(sigma) | (proven > 1 + LEAST_RESISTANCE)
    if health.change:  # a new cell that is first read under load passes for a joint
        agreed = agreed & (health.change.soc == 0)
    better = agreed & (learnt - OWN_SIGMAS * learnt_sigma > proven)
    return np.where(better, learnt, share), np.where(better, learnt_sigma, sigma)


def _on_every_curve(gained: Floats) -> Floats:
    proven: Floats = np.maximum(gained.min(axis=0), 0.0) + np.minimum(gained.max(axis=0), 0.0)
    return proven


def _verdict(suspect: Suspect, now_v: float, gained: float, dose: float, hours: float) -> Symptom:
    cell, step_v = suspect.cell, suspect.first_v - suspect.before_v
    if abs(dose) > DOSED_SHARE * abs(gained):
        seen = f"moved by {100 * (dose + gained):+.1f} points where {100 * dose:+.1f} were counted"
        if abs(now_v) > FAR_V:
            seen = f"reads {1000 * now_v:+.0f} mV from the others, but {seen}"
            return _symptom("reading-shifted", cell, seen)
        return _symptom("no-progress", cell, seen)
    if step_v * np.sign(gained) > max(SUDDEN_V, 2 * abs(now_v - suspect.first_v)):
        seen = f"has shifted by {1000 * step_v:+.0f} mV with no charge to explain it"
        return _symptom("reading-shifted", cell, seen)
    rate = f"{100 * abs(gained) / hours:.1f} points an hour"
    if gained > 0:
        return _symptom("reading-shifted", cell, f"seems to gain {rate}")
    return _symptom("cell-draining", cell, f"loses {rate}")


def _symptom(code: str, cell: int, seen: str) -> Symptom:
    return Symptom(code, f"cell {cell + 1} {seen}", cell + 1)
