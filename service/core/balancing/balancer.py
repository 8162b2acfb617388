"""When to start and stop. Charge moves only on evidence of a real difference.

Each SOC is an interval: the estimate, give or take its *doubt*. The pack is *known* when no
interval is wider than the target. A run starts when the intervals prove a gap above the target,
or when a known pack is off it. After a pack is balanced, the proven gap must grow by the restart
margin first.

That is the rule for equal SOC. On a pack in use, `optimal` aims at capacity instead, and its own
plan says when there is work.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, largest, mean_of, smallest
from service.core.balancing.cutoffs import above_lowest
from service.core.balancing.evidence import (
    DOUBT_SIGMAS,
    at_least,
    evident,
    knee_order,
    proven_gap,
    until_empty,
)
from service.core.balancing.programme import duration_s
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.solver import NoScheduleError
from service.core.balancing.strategies import STRATEGIES, strategy_for
from service.core.balancing.strategies.shuttle import Shuttle
from service.core.balancing.strategy import Strategy, View
from service.core.balancing.usage import Outlook, Usage, UsageMemory
from service.core.circuits.circuit import Circuit, Rating
from service.core.estimation.interface import Estimate
from service.core.jobs import Jobs
from service.core.parsing import parsed
from service.core.safety.gate import Permit, Refusal
from service.core.safety.headroom import Headroom

# A run aims inside the target by a margin at each edge, here as a share of the target. Margin costs
# time, so past the usual one it grows only with the larger doubts.
USUAL_MARGIN = 0.15
USUAL_TARGET = 0.01  # a finer target asks for accuracy, so it keeps this one's margin
WIDEST_MARGIN = 0.35  # which still leaves a window to aim for
LARGE_DOUBT_SHARE = 0.7
STILL_KNOWN = 1.6  # a run's own current blurs the SOCs a little, for some minutes
# An opening tap drifts like an imbalance until the open-wire test finds it, within 3 s.
CONFIRM_S = 5.0
RETRY_S = 30.0
RESERVE_SOC = 0.1  # resistors would take every cell down to the lowest, and leave none for storage
# In the cell's own time.
STORED_AFTER_S = 12 * 3600.0  # a pack that has rested this long is not in use
FULL_CHARGE_EVERY_S = 86_400.0  # the most often that one is asked for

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
    begun_on_s: Floats | None = None  # `on_time_s` when it began
    intent: Intent | None = None  # the last answer, while it stands
    stands: int = 0  # for this many more cycles


class Balancer:
    def __init__(
        self,
        circuit: Circuit,
        settings: BalancingSettings,
        cycle_s: float,
        jobs: Jobs,
        turn_cycles: int = 1,
    ) -> None:
        """The strategy is asked once in `turn_cycles`."""
        self.configured = settings
        self.usage = usage = Usage()
        self._circuit, self._cycle_s, self._jobs = circuit, cycle_s, jobs
        self._turn_cycles = turn_cycles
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
        self, time_s: float, cell_v: Floats, estimate: Estimate, permit: Permit | Refusal
    ) -> Intent:
        memory = self.memory
        # Boards stop soon after a late cycle, so a long pause is not counted as running.
        elapsed_s = min(time_s - memory.ran_s, 2 * self._cycle_s)
        memory.on_time_s = memory.on_time_s + memory.ran * elapsed_s
        intent, memory.intent = memory.intent, None
        if self.paused:
            return self._idle(Mode.PAUSED, "paused by a command")
        if isinstance(permit, Refusal):
            return self._idle(Mode.WAITING, permit.reason)
        if intent is None:
            intent = self._consider(time_s, cell_v, estimate, permit)
            memory.stands = self._turn_cycles
        memory.stands -= 1
        memory.intent = intent if memory.stands else None
        return intent

    def _consider(
        self, time_s: float, cell_v: Floats, estimate: Estimate, permit: Permit
    ) -> Intent:
        memory = self.memory
        if not STRATEGIES[self.settings.strategy].moves_charge:
            return self._idle(Mode.WAITING, "this strategy only watches")
        doubt = DOUBT_SIGMAS * estimate.relative_sigma
        if math.isnan(estimate.soc @ doubt):
            return self._idle(Mode.WAITING, "no SOC estimate yet")
        if estimate.health.contradicted:
            return self._idle(Mode.WAITING, "the voltages contradict the counted charge")
        if not self._circuit.returns_charge and smallest(estimate.soc) < RESERVE_SOC:
            return self._idle(Mode.WAITING, "the pack is too empty to bleed")

        target = self.settings.target_gap_pct / 100
        uses_soc = STRATEGIES[self.settings.strategy].uses_soc
        outlook, soc, margin = None, estimate.soc, doubt
        if uses_soc and self._aims_at_capacity(estimate, target):
            outlook = self.usage.outlook(estimate, self._circuit.returns_charge)
        else:
            if self._spares_first_discharge:
                estimate = until_empty(estimate)
                doubt = DOUBT_SIGMAS * estimate.relative_sigma
            excess = doubt + estimate.health.doubted - target / 2
            soc = at_least(self._evident(estimate, excess, permit.rating), knee_order(estimate))
            margin = _margin(doubt, target)
        view = View(
            time_s=time_s,
            cycle_s=self._turn_cycles * self._cycle_s,
            soc=soc,
            margin=margin,
            target=target,
            capacity_ah=estimate.capacity_ah,
            cell_v=cell_v,
            rating=permit.rating,
            headroom=self._within_cutoffs(permit.headroom, cell_v, estimate, outlook),
            on_time_s=memory.on_time_s,
            estimate=estimate,
            outlook=outlook,
            way=self.usage.way(estimate.soc),
        )
        try:
            if not uses_soc:
                return self._by_own_rule(view)
            if outlook:
                return self._shuttle(view, outlook)
            if self.for_capacity:
                self._end()
            return self._equalize(view, estimate, doubt)
        except NoScheduleError:
            self._end()
            memory.start_after_s = time_s + RETRY_S
            return self._idle(Mode.WAITING, "no schedule reaches the target at these voltages")

    def _within_cutoffs(
        self, headroom: Headroom, cell_v: Floats, estimate: Estimate, outlook: Outlook | None
    ) -> Headroom:
        """The equalizer's own current must not end a charge or a discharge."""
        usage, ohm = self.usage, estimate.resistance_ohm
        if self.settings.strategy == "optimal" and usage.topping_up(estimate.soc):
            return headroom.below_highest(cell_v, ohm, usage.memory.load_a)
        if outlook and outlook.bottom_a and usage.running_out(estimate.soc, outlook):
            return above_lowest(headroom, cell_v, ohm, outlook.load_a)
        return headroom

    def _evident(self, estimate: Estimate, doubt: Floats, rating: Rating) -> Floats:
        if self.memory.begun_on_s is None or largest(doubt) <= 0:
            return evident(estimate.soc, doubt)
        hours = (self.memory.on_time_s - self.memory.begun_on_s) / 3600
        given_ah = self._circuit.cell_a(hours * rating.source_a, hours * rating.sink_a)
        return evident(estimate.soc, doubt, given_ah / estimate.capacity_ah)

    def _by_own_rule(self, view: View) -> Intent:
        strategy = self._strategy or self._begin("strategy")
        if strategy.finished(view):
            self.memory.start_after_s = view.time_s + CONFIRM_S
            return Intent(Mode.BALANCED, self._circuit.off(), eta_s=0.0)
        if view.time_s < self.memory.start_after_s:
            return self._idle(Mode.WAITING, "confirming the imbalance")
        return Intent(Mode.BALANCING, strategy.levels(view))

    @property
    def _wants_capacity(self) -> bool:
        return (self.settings.strategy, self.settings.aim) == ("optimal", "capacity")

    @property
    def _spares_first_discharge(self) -> bool:
        """A small cell that starts out high must not be drained before its size shows."""
        return self._wants_capacity and self.usage.first_descent

    def _aims_at_capacity(self, estimate: Estimate, target: float) -> bool:
        """Equal SOC is the way to the most capacity only while it does not undo itself."""
        if not self._wants_capacity:
            return False
        usage = self.usage
        if usage.memory.idle_s < STORED_AFTER_S and (
            usage.cycles or not self._circuit.returns_charge
        ):
            return True
        if usage.memory.idle_s == np.inf and not usage.has_turned:
            return False
        learnt = estimate.capacity_ah / mean_of(estimate.capacity_ah)
        doubt = (DOUBT_SIGMAS + 1) * estimate.health.capacity_sigma
        return bool(largest(learnt - doubt) - smallest(learnt + doubt) > 2 * target)

    def _shuttle(self, view: View, outlook: Outlook) -> Intent:
        if not self.for_capacity:
            self._begin("shuttle")
            self.memory.balanced_at = None
        shuttle = self._strategy
        assert isinstance(shuttle, Shuttle)
        levels = shuttle.levels(view)
        schedule, remaining_s = shuttle.memory.schedule, shuttle.remaining_s
        if schedule is None or remaining_s is None:
            return self._idle(Mode.WAITING, "planning")
        doubt, window = schedule.top_doubt, outlook.top_soc - outlook.bottom_soc
        cycle_ah = None
        if not outlook.low_level:
            cycle_ah = schedule.discharge / window * mean_of(view.capacity_ah)
        if anywhere(levels):
            eta_s, wanted = duration_s(self._circuit, remaining_s), self._may_ask_for_full_charge
            wanted = wanted and doubt > view.target
            return Intent(Mode.BALANCING, levels, "", eta_s, remaining_s, wanted, cycle_ah)
        if doubt > view.target:
            return self._in_doubt(doubt, self._may_ask_for_full_charge, cycle_ah)
        if anywhere(remaining_s) or anywhere(schedule.worth):
            reason = "the next move is due when the load goes on"
            return Intent(Mode.WAITING, levels, reason, cycle_ah=cycle_ah)
        if 2 * doubt > view.target:
            return self._in_doubt(doubt, False, cycle_ah)
        return Intent(Mode.BALANCED, levels, eta_s=0.0, cycle_ah=cycle_ah)

    def _built(self, at_work: Worker) -> Strategy:
        chosen = strategy_for(self.settings.strategy, self._circuit)
        kind = Shuttle if at_work == "shuttle" else chosen
        return kind(self._circuit, self.settings, self._jobs)

    def _begin(self, at_work: Worker) -> Strategy:
        self._strategy = strategy = self._built(at_work)
        self.memory.at_work, self.memory.strategy = at_work, strategy.memory
        self.memory.begun_on_s = self.memory.on_time_s
        return strategy

    def _end(self) -> None:
        self._strategy = self.memory.at_work = self.memory.strategy = self.memory.begun_on_s = None

    def _equalize(self, view: View, estimate: Estimate, doubt: Floats) -> Intent:
        memory = self.memory
        begun = self._strategy is not None or memory.balanced_at is not None
        known = 2 * largest(doubt) <= view.target * (STILL_KNOWN if begun else 1.0)
        if self._strategy is None and self._should_start(view, proven_gap(estimate), known):
            self._begin("strategy")
            memory.balanced_at = None

        if strategy := self._strategy:
            if not strategy.finished(view) and (known or proven_gap(estimate) > 0):
                levels, remaining_s = strategy.levels(view), strategy.remaining_s
                eta_s = None if remaining_s is None else duration_s(self._circuit, remaining_s)
                return Intent(Mode.BALANCING, levels, eta_s=eta_s, remaining_s=remaining_s)
            self._end()
            memory.start_after_s = view.time_s + CONFIRM_S
            if known:
                memory.balanced_at = proven_gap(estimate)
        elif known and view.on_target and memory.balanced_at is None:
            memory.balanced_at = proven_gap(estimate)

        if known and memory.balanced_at is not None:
            if (
                largest(estimate.health.doubted) > view.target
                and np.ptp(estimate.soc) > 2 * view.target
            ):
                return self._idle(Mode.WAITING, "the differences seen have yet to be confirmed")
            return Intent(Mode.BALANCED, self._circuit.off(), eta_s=0.0)
        if known or proven_gap(estimate) > view.target:
            return self._idle(Mode.WAITING, "confirming the imbalance")
        if self._spares_first_discharge:
            return self._idle(Mode.WAITING, "this discharge has yet to show the cells' capacities")
        return self._in_doubt(largest(doubt), self._may_ask_for_full_charge)

    @property
    def _may_ask_for_full_charge(self) -> bool:
        return self.usage.memory.since_full_s > FULL_CHARGE_EVERY_S

    def _in_doubt(self, doubt: float, ask: bool, cycle_ah: float | None = None) -> Intent:
        reason = (
            f"no proven imbalance: differences in SOC are known only to ±{100 * doubt:.1f} "
            "points; a full charge will show more"
        )
        off = self._circuit.off()
        return Intent(Mode.WAITING, off, reason, needs_full_charge=ask, cycle_ah=cycle_ah)

    def _should_start(self, view: View, proven: float, known: bool) -> bool:
        memory = self.memory
        if memory.balanced_at is None:
            needed = proven > view.target or (known and not view.on_target)
        else:
            margin = self.settings.restart_margin_pct / 100
            needed = proven > max(view.target, memory.balanced_at) + margin
        if not needed:
            memory.start_after_s = view.time_s + CONFIRM_S
        return needed and view.time_s >= memory.start_after_s

    def _idle(self, mode: Mode, reason: str) -> Intent:
        return Intent(mode, self._circuit.off(), reason)


def _margin(doubt: Floats, target: float) -> Floats:
    usual = USUAL_MARGIN * max(target, USUAL_TARGET)
    most = np.minimum(np.maximum(LARGE_DOUBT_SHARE * doubt, usual), WIDEST_MARGIN * target)
    return np.minimum(doubt, most)
