"""The fastest way to equal SOC, by model predictive control: solved again as the estimates move.

A matrix feeds first in a discharge, and drains first in a charge.
"""

from dataclasses import dataclass, replace

from drivers.arrays import Bools
from drivers.reductions import largest, mean_of
from service.core import tuning
from service.core.balancing.programme import Goal, Programme, Schedule
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.strategies.follower import Follower, FollowerMemory, blank
from service.core.balancing.strategies.shuttle import Shuttle
from service.core.balancing.strategy import View
from service.core.circuits.circuit import Circuit
from service.core.jobs import Jobs


@dataclass(slots=True)
class OptimalMemory(FollowerMemory):
    deadline_s: float | None = None


class Optimal(Follower):
    memory: OptimalMemory
    spares_charger, for_capacity = True, Shuttle

    def __init__(self, circuit: Circuit, settings: BalancingSettings, jobs: Jobs) -> None:
        super().__init__(circuit, settings, jobs)
        self._programme = Programme(circuit)
        self.memory = blank(OptimalMemory, circuit)

    def _plan(self, view: View) -> Schedule:
        memory = self.memory
        goal = Goal(view.soc, view.capacity_ah, tuning.AIM * (view.target / 2 - view.margin))
        if view.time_s < memory.short_until_s and not self.circuit.direct:
            # The last seconds are won by side transfers, which would take current from the rest.
            goal = replace(goal, slack=tuning.SHORT_SLACK)
        if extra := self.settings.extra_time_pct / 100:
            if memory.deadline_s is None:
                fastest_s = self._programme.solve(view.rating, goal).time_s
                memory.deadline_s = view.time_s + fastest_s * (1 + extra)
            goal = replace(goal, allowed_s=memory.deadline_s - view.time_s)
        return self._programme.solve(view.rating, goal)

    def _risky(self, view: View) -> Bools:
        """A cell that is moved the way the pack goes ends far out, if it turns out to be small."""
        circuit = self.circuit
        if view.way and circuit.direct and circuit.returns_charge:
            return circuit.feeds if view.way > 0 else circuit.drains
        return super()._risky(view)

    def _turn_s(self, view: View) -> float | None:
        """Any cell that trails on a plateau may be the worst, so all must gain for the gap to."""
        if not (self.circuit.direct and view.estimate and view.estimate.health.order is not None):
            return None
        return 3600 * tuning.FINE_SOC * mean_of(view.capacity_ah) / largest(view.rating.source_a)

    def _adopt(self, schedule: Schedule, view: View) -> float:
        return min(tuning.REPLAN_S, schedule.time_s / tuning.PLANS)
