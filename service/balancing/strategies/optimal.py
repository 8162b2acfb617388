"""The fastest way to equal SOC, solved again as the estimates move."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from drivers.arrays import Bools
from service.balancing.programme import Goal, Programme, Schedule
from service.balancing.settings import BalancingSettings
from service.balancing.strategies.follower import Follower
from service.balancing.strategy import View
from service.circuits.circuit import Circuit

# Aiming a little inside the target ends the run before estimate noise calls for second visits.
AIM = 0.96
LONGEST_REPLAN_S = 5.0
# The programme's last seconds are won by side transfers that burn charge. While current is short
# they only take it from the transfers that matter, so this much longer a plan ends sooner.
SLACK_WHEN_SHORT = 1.15
WIDER_SOC = 0.005  # by which the order of the jobs may widen the gap that a run began with


class Optimal(Follower):
    def __init__(self, circuit: Circuit, settings: BalancingSettings, background: Executor) -> None:
        super().__init__(circuit, settings, background)
        self._programme = Programme(circuit)
        self._deadline_s: float | None = None
        self._first_gap: float | None = None

    def _plan(self, view: View) -> Schedule:
        goal = Goal(view.soc, view.capacity_ah, AIM * (view.target / 2 - view.margin))
        if view.time_s < self._short_until_s and not self.circuit.direct:
            goal = replace(goal, slack=SLACK_WHEN_SHORT)
        if extra := self.settings.extra_time_pct / 100:
            if self._deadline_s is None:
                fastest_s = self._programme.solve(view.rating, goal).time_s
                self._deadline_s = view.time_s + fastest_s * (1 + extra)
            goal = replace(goal, allowed_s=self._deadline_s - view.time_s)
        return self._programme.solve(view.rating, goal)

    def _barred(self, view: View) -> Bools | bool:
        """The programme fixes only the end, and a run may be stopped at any time before it."""
        top, bottom = int(view.soc.argmax()), int(view.soc.argmin())
        gap = float(view.soc[top] - view.soc[bottom])
        self._first_gap = self._first_gap or gap
        if gap <= self._first_gap + WIDER_SOC:
            return False
        ends, circuit, rating = np.zeros(len(view.soc)), self.circuit, view.rating
        ends[[top, bottom]] = 1, -1
        return (
            circuit.sink.total(ends) * rating.sink_a > circuit.source.total(ends) * rating.source_a
        )

    def _adopt(self, schedule: Schedule, view: View) -> float:
        return min(LONGEST_REPLAN_S, schedule.time_s / 20)
