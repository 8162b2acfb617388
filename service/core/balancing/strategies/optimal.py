"""The fastest way to equal SOC, solved again as the estimates move."""

from dataclasses import dataclass, replace

import numpy as np

from drivers.arrays import Bools
from drivers.reductions import largest, mean_of
from service.core.balancing.programme import Goal, Programme, Schedule
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.strategies.follower import Follower, FollowerMemory, blank
from service.core.balancing.strategy import View
from service.core.circuits.circuit import Circuit
from service.core.jobs import Jobs

# Aiming a little inside the target ends the run before estimate noise calls for second visits.
AIM = 0.96
LONGEST_REPLAN_S = 5.0
TURN_SOC = 0.002
# The programme's last seconds are won by side transfers that burn charge. While current is short
# they only take it from the transfers that matter, so this much longer a plan ends sooner.
SLACK_WHEN_SHORT = 1.15
WIDER_SOC = 0.005  # by which the order of the jobs may widen the gap that a run began with


@dataclass(slots=True)
class OptimalMemory(FollowerMemory):
    deadline_s: float | None = None
    first_gap: float | None = None


class Optimal(Follower):
    memory: OptimalMemory

    def __init__(self, circuit: Circuit, settings: BalancingSettings, jobs: Jobs) -> None:
        super().__init__(circuit, settings, jobs)
        self._programme = Programme(circuit)
        self.memory = blank(OptimalMemory, circuit)

    def _plan(self, view: View) -> Schedule:
        memory = self.memory
        goal = Goal(view.soc, view.capacity_ah, AIM * (view.target / 2 - view.margin))
        if view.time_s < memory.short_until_s and not self.circuit.direct:
            goal = replace(goal, slack=SLACK_WHEN_SHORT)
        if extra := self.settings.extra_time_pct / 100:
            if memory.deadline_s is None:
                fastest_s = self._programme.solve(view.rating, goal).time_s
                memory.deadline_s = view.time_s + fastest_s * (1 + extra)
            goal = replace(goal, allowed_s=memory.deadline_s - view.time_s)
        return self._programme.solve(view.rating, goal)

    def _barred(self, view: View) -> Bools | bool:
        """The programme fixes only the end, and a run may be stopped at any time before it."""
        memory = self.memory
        top, bottom = int(view.soc.argmax()), int(view.soc.argmin())
        gap = float(view.soc[top] - view.soc[bottom])
        memory.first_gap = memory.first_gap or gap
        if gap <= memory.first_gap + WIDER_SOC:
            return False
        ends, circuit, rating = np.zeros(len(view.soc)), self.circuit, view.rating
        ends[[top, bottom]] = 1, -1
        return (
            circuit.sink.total(ends) * rating.sink_a > circuit.source.total(ends) * rating.source_a
        )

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
        return 3600 * TURN_SOC * mean_of(view.capacity_ah) / largest(view.rating.source_a)

    def _adopt(self, schedule: Schedule, view: View) -> float:
        return min(LONGEST_REPLAN_S, schedule.time_s / 20)
