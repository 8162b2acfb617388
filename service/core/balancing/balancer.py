"""When to start and stop. Charge moves only on evidence of a real difference.

Each SOC is an interval: the estimate, give or take its error bound. A run toward equal SOC starts
when the intervals prove a gap above the target. It also starts when the pack is *known* and off the
target; known means that the filter's part of each interval is narrower than the target. After a
pack is balanced, the proven gap must grow by the restart margin first.

On a pack in use, a strategy may hand over to one that aims at capacity, whose plan then says when
there is work.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, largest, mean_of, smallest
from service.core import tuning
from service.core.balancing import cutoffs, evidence
from service.core.balancing.programme import duration_s
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.solver import NoScheduleError
from service.core.balancing.strategies import STRATEGIES, strategy_for
from service.core.balancing.strategies.shuttle import Shuttle
from service.core.balancing.strategy import Strategy, View
from service.core.balancing.usage import Outlook, Usage, UsageMemory
from service.core.circuits.circuit import Circuit
from service.core.estimation.interface import Estimate
from service.core.jobs import Jobs
from service.core.parsing import parsed
from service.core.safety.gate import Permit, Refusal
from service.core.safety.headroom import Headroom
from service.core.waits import Wait

Ruling = Permit | Refusal
Worker = Literal["strategy", "shuttle"]


class Mode(StrEnum):
    WAITING = "waiting"
    BALANCING = "balancing"
    BALANCED = "balanced"
    PAUSED = "paused"
    FAULT = "fault"


@dataclass(frozen=True, slots=True)
class Intent:
    mode: Mode
    levels: Floats
    reason: str = ""  # why no charge is moving
    eta_s: float | None = None
    remaining_s: Floats | None = None  # per channel, if the strategy keeps a plan
    needs_full_charge: bool = False  # to know more
    cycle_ah: float | None = None  # what a discharge to empty gives, with the shuttling planned


@dataclass(slots=True)
class BalancerMemory:
    settings: BalancingSettings  # as commanded
    usage: UsageMemory
    on_time_s: Floats
    ran: Floats  # the levels of the last cycle
    ran_s: float = 0.0
    paused: bool = False
    balanced_at: float | None = None  # the gap that the last run ended on
    start_after_s: float = -np.inf
    at_work: Worker | None = None
    strategy: Any = None  # the memory of that one, in its own type
    begun_at: Floats | None = None  # the account of what was given, when it began
    intent: Intent | None = None  # the last answer, while it stands
    stands: int = 0  # for this many more cycles


class Balancer:
    def __init__(
        self,
        circuit: Circuit,
        settings: BalancingSettings,
        cycle_s: float,
        jobs: Jobs,
        turn: int = 1,
    ) -> None:
        """The strategy is asked once in `turn` cycles."""
        self.configured = settings
        self.usage = usage = Usage()
        self._circuit, self._cycle_s, self._jobs = circuit, cycle_s, jobs
        self._turn_cycles = turn
        self._strategy: Strategy | None = None
        self.memory = BalancerMemory(settings, usage.memory, circuit.off(), circuit.off())

    def recall(self, memory: BalancerMemory) -> None:
        """Raises ValueError if it does not fit."""
        self.memory, self.usage.memory, self._strategy = memory, memory.usage, None
        if memory.at_work:
            self._strategy = strategy = self._built(memory.at_work)
            strategy.memory = memory.strategy = parsed(type(strategy.memory), memory.strategy)

    @property
    def settings(self) -> BalancingSettings:
        return self.memory.settings

    @property
    def paused(self) -> bool:
        return self.memory.paused

    @property
    def in_run(self) -> bool:
        """Whether a strategy is at work toward equal SOC."""
        strategy = self._strategy
        return bool(strategy and strategy.uses_soc and not isinstance(strategy, Shuttle))

    @property
    def for_capacity(self) -> bool:
        """Whether capacity is the aim just now, so that the SOC gap has no target."""
        return isinstance(self._strategy, Shuttle)

    def would_aim_at_capacity(self, estimate: Estimate) -> bool:
        """The same for reports, and also while no strategy is at work."""
        if self._strategy:
            return self.for_capacity
        return self._aims_at_capacity(estimate, self.settings.target_gap_pct / 100)

    def configure(self, settings: BalancingSettings) -> None:
        """Raises ValueError for a strategy that does not fit."""
        strategy_for(settings.strategy, self._circuit)
        self.memory.settings = settings
        self.reconsider()

    def reconsider(self) -> None:
        """Forget the plan and the restart margin, and look at the pack afresh."""
        self._end()
        self.memory.intent = None
        self.memory.balanced_at, self.memory.start_after_s = None, -np.inf

    def ran(self, levels: Floats, time_s: float) -> None:
        """What the gate let through."""
        self.memory.ran, self.memory.ran_s = levels, time_s

    def plan(
        self, time_s: float, cell_v: Floats, estimate: Estimate, given: Floats, permit: Ruling
    ) -> Intent:
        """`given` is the account's."""
        memory = self.memory
        # Boards stop soon after a late cycle, so a long pause is not counted as running.
        elapsed_s = min(time_s - memory.ran_s, 2 * self._cycle_s)
        memory.on_time_s = memory.on_time_s + memory.ran * elapsed_s
        intent, memory.intent = memory.intent, None
        if self.paused:
            return Intent(Mode.PAUSED, self._circuit.off(), Wait.PAUSED)
        if isinstance(permit, Refusal):
            return self._waiting(permit.reason)
        if intent is None:
            intent = self._consider(time_s, cell_v, estimate, given, permit)
            memory.stands = self._turn_cycles
        memory.stands -= 1
        memory.intent = intent if memory.stands else None
        return intent

    def _consider(
        self, time_s: float, cell_v: Floats, estimate: Estimate, given: Floats, permit: Permit
    ) -> Intent:
        memory, chosen = self.memory, STRATEGIES[self.settings.strategy]
        if not chosen.moves_charge:
            return self._waiting(Wait.WATCHING)
        if math.isnan(estimate.soc @ estimate.relative_sigma):
            return self._waiting(Wait.NO_ESTIMATE)
        if estimate.health.inconsistent:
            return self._waiting(Wait.INCONSISTENT)
        if not self._circuit.returns_charge and smallest(estimate.soc) < tuning.RESERVE_SOC:
            return self._waiting(Wait.RESERVE)

        target, outlook, soc = self.settings.target_gap_pct / 100, None, estimate.soc
        if memory.begun_at is None or not memory.at_work:
            memory.begun_at = given
        moved = (given - memory.begun_at) / estimate.health.size
        if self._aims_at_capacity(estimate, target):
            outlook = self.usage.outlook(estimate, given, self._circuit.returns_charge)
        else:
            estimate = evidence.until_empty(estimate) if self._spares_first_discharge else estimate
            soc = evidence.evident(soc, estimate.bound() - target / 2, moved)
            soc = evidence.at_least(soc, evidence.knee_order(estimate))
        random = tuning.BOUND_SIGMAS * estimate.relative_sigma
        view = View(
            time_s=time_s,
            cycle_s=self._turn_cycles * self._cycle_s,
            soc=soc,
            margin=_margin(random, target),
            target=target,
            capacity_ah=estimate.capacity_ah,
            cell_v=cell_v,
            rating=permit.rating,
            headroom=self._within_cutoffs(permit.headroom, cell_v, estimate, outlook),
            on_time_s=memory.on_time_s,
            estimate=estimate,
            outlook=outlook,
            moved=moved,
            way=self.usage.way(estimate.soc),
        )
        try:
            if not chosen.uses_soc:
                return self._by_own_rule(view)
            if outlook:
                return self._shuttle(view, outlook)
            if self.for_capacity:
                self._end()
            return self._equalize(view, estimate, largest(random))
        except NoScheduleError:
            self._end()
            memory.start_after_s = time_s + tuning.RETRY_S
            return self._waiting(Wait.NO_SCHEDULE)

    def _within_cutoffs(
        self, headroom: Headroom, cell_v: Floats, estimate: Estimate, outlook: Outlook | None
    ) -> Headroom:
        """The equalizer's own current must not end a charge or a discharge."""
        usage, ohm = self.usage, estimate.resistance_ohm
        if STRATEGIES[self.settings.strategy].spares_charger and usage.topping_up(estimate.soc):
            return cutoffs.below_highest(headroom, cell_v, ohm, usage.memory.load_a)
        if outlook and outlook.bottom_a and usage.running_out(estimate.soc, outlook):
            return cutoffs.above_lowest(headroom, cell_v, ohm, outlook.load_a)
        return headroom

    def _by_own_rule(self, view: View) -> Intent:
        strategy = self._strategy or self._begin("strategy")
        if strategy.finished(view):
            self.memory.start_after_s = view.time_s + tuning.CONFIRM_S
            return Intent(Mode.BALANCED, self._circuit.off(), eta_s=0.0)
        if view.time_s < self.memory.start_after_s:
            return self._waiting(Wait.CONFIRMING)
        return Intent(Mode.BALANCING, strategy.levels(view))

    @property
    def _wants_capacity(self) -> bool:
        able = STRATEGIES[self.settings.strategy].for_capacity is not None
        return able and self.settings.aim == "capacity"

    @property
    def _spares_first_discharge(self) -> bool:
        """A small cell that starts out high must not be drained before its size shows."""
        return self._wants_capacity and self.usage.first_descent

    def _aims_at_capacity(self, estimate: Estimate, target: float) -> bool:
        """Equal SOC is the way to the most capacity only while it does not undo itself."""
        if not self._wants_capacity:
            return False
        usage = self.usage
        in_use = usage.memory.idle_s < tuning.MEMORY_S / 2
        if in_use and (usage.cycles or not self._circuit.returns_charge):
            return True
        if usage.memory.idle_s == np.inf and not usage.has_turned:
            return False
        learnt = estimate.capacity_ah / mean_of(estimate.capacity_ah)
        error = tuning.PROOF_SIGMAS * estimate.health.capacity_sigma
        return bool(largest(learnt - error) - smallest(learnt + error) > 2 * target)

    def _shuttle(self, view: View, outlook: Outlook) -> Intent:
        if not self.for_capacity:
            self._begin("shuttle")
            self.memory.balanced_at = None
        shuttle = self._strategy
        assert isinstance(shuttle, Shuttle)
        levels = shuttle.levels(view)
        schedule, remaining_s = shuttle.memory.schedule, shuttle.remaining_s
        if schedule is None or remaining_s is None:
            return self._waiting(Wait.PLANNING)
        error, window = schedule.top_error, outlook.top_soc - outlook.bottom_soc
        cycle_ah = None
        if not outlook.low_level:
            cycle_ah = schedule.discharge / window * mean_of(view.capacity_ah)
        if anywhere(levels):
            eta_s, wanted = duration_s(self._circuit, remaining_s), self._may_ask_for_full_charge
            wanted = wanted and error > view.target
            return Intent(Mode.BALANCING, levels, "", eta_s, remaining_s, wanted, cycle_ah)
        if error > view.target:
            return self._unproven(error, self._may_ask_for_full_charge, cycle_ah)
        if anywhere(remaining_s) or anywhere(schedule.worth):
            return Intent(Mode.WAITING, levels, Wait.NOT_DUE, cycle_ah=cycle_ah)
        if 2 * error > view.target:
            return self._unproven(error, False, cycle_ah)
        return Intent(Mode.BALANCED, levels, eta_s=0.0, cycle_ah=cycle_ah)

    def _built(self, at_work: Worker) -> Strategy:
        chosen = strategy_for(self.settings.strategy, self._circuit)
        kind = (at_work == "shuttle" and chosen.for_capacity) or chosen
        return kind(self._circuit, self.settings, self._jobs)

    def _begin(self, at_work: Worker) -> Strategy:
        self._strategy = strategy = self._built(at_work)
        self.memory.at_work, self.memory.strategy = at_work, strategy.memory
        return strategy

    def _end(self) -> None:
        self._strategy = self.memory.at_work = self.memory.strategy = self.memory.begun_at = None

    def _equalize(self, view: View, estimate: Estimate, random: float) -> Intent:
        """`random` is the filter's part of the widest error bound."""
        memory, proven = self.memory, evidence.proven_gap(estimate)
        begun = self._strategy is not None or memory.balanced_at is not None
        known = 2 * random <= view.target * (tuning.STILL_KNOWN if begun else 1.0)
        if self._strategy is None and self._should_start(view, proven, known):
            self._begin("strategy")
            memory.balanced_at = None

        if strategy := self._strategy:
            if not strategy.finished(view) and (known or proven > 0):
                levels, remaining_s = strategy.levels(view), strategy.remaining_s
                eta_s = None if remaining_s is None else duration_s(self._circuit, remaining_s)
                return Intent(Mode.BALANCING, levels, eta_s=eta_s, remaining_s=remaining_s)
            self._end()
            memory.start_after_s = view.time_s + tuning.CONFIRM_S
            if known:
                memory.balanced_at = proven
        elif known and view.on_target and memory.balanced_at is None:
            memory.balanced_at = proven

        if known and memory.balanced_at is not None:
            biased = largest(estimate.health.bias_bound) > view.target
            if biased and np.ptp(estimate.soc) > 2 * view.target:
                return self._waiting(Wait.BIASED)
            return Intent(Mode.BALANCED, self._circuit.off(), eta_s=0.0)
        if known or proven > view.target:
            return self._waiting(Wait.CONFIRMING)
        if self._spares_first_discharge:
            return self._waiting(Wait.UNSIZED)
        return self._unproven(random, self._may_ask_for_full_charge)

    @property
    def _may_ask_for_full_charge(self) -> bool:
        return self.usage.memory.since_full_s > tuning.MEMORY_S

    def _unproven(self, error: float, ask: bool, cycle_ah: float | None = None) -> Intent:
        reason, off = Wait.UNPROVEN.format(100 * error), self._circuit.off()
        return Intent(Mode.WAITING, off, reason, needs_full_charge=ask, cycle_ah=cycle_ah)

    def _should_start(self, view: View, proven: float, known: bool) -> bool:
        memory = self.memory
        if memory.balanced_at is None:
            needed = proven > view.target or (known and not view.on_target)
        else:
            margin = self.settings.restart_margin_pct / 100
            needed = proven > max(view.target, memory.balanced_at) + margin
        if not needed:
            memory.start_after_s = view.time_s + tuning.CONFIRM_S
        return needed and view.time_s >= memory.start_after_s

    def _waiting(self, reason: str) -> Intent:
        return Intent(Mode.WAITING, self._circuit.off(), reason)


def _margin(random: Floats, target: float) -> Floats:
    """A run aims inside the target by this. It costs time, so only vague cells get more."""
    usual, widest = tuning.USUAL_MARGIN * target, tuning.WIDEST_MARGIN * target
    return np.minimum(random, np.clip(tuning.VAGUE_MARGIN * random, usual, widest))
