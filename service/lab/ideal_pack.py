"""The ideal model: constant channel currents, exact SOC, no limits and no pauses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from service.core.balancing.programme import Goal, Programme, Schedule
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.strategies import strategy_for
from service.core.balancing.strategies.optimal import Optimal
from service.core.balancing.strategies.voltage import with_start_v
from service.core.balancing.strategy import View
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.core.circuits.circuit import Circuit
from service.core.jobs import InlineJobs
from service.core.safety.headroom import Headroom

PATIENCE = 20  # a strategy is given this many times the bound
FINEST_GAP = 2e-5  # a rule that works in time steps cannot reach a gap of exactly 0
STEPS_S = (15, 5, 1, 0.5, 0.1, 0.02, 0.005)  # each divides the 15 s slot of `circulation`


@dataclass
class Step:
    """An unbroken run of one channel."""

    channel: int
    start_s: float
    duration_s: float
    on_time_s: float  # the same, counted as flat out


@dataclass(frozen=True)
class Outcome:
    balanced: bool
    time_s: float
    final_soc: Floats
    loss_wh: float
    steps: list[Step]


class IdealPack:
    def __init__(self, circuit: Circuit, model: CellModel, capacity_ah: Floats, soc: Floats):
        self._circuit = circuit
        self._model = model
        self._capacity_ah = capacity_ah
        self._soc = soc
        self.rating = circuit.rating(np.full(circuit.cells, self._ocv_v(soc).mean()))

    def bound_s(self, target: float) -> float:
        """The least time in which any schedule brings the gap down to `target`."""
        return self._schedule(target).time_s

    def run(
        self, settings: BalancingSettings, until: Callable[[Floats], bool] | None = None
    ) -> Outcome:
        """Until the strategy ends, or else until the SOCs pass the test `until`."""
        target = settings.target_gap_pct / 100
        kind = strategy_for(settings.strategy, self._circuit)
        bound_s = self.bound_s(target)
        if kind is Optimal and until is None:
            allowed_s = bound_s * (1 + settings.extra_time_pct / 100)
            return self._follow(self._schedule(target, allowed_s))

        settings = with_start_v(settings, self._circuit, self._model)
        strategy = kind(self._circuit, settings, InlineJobs())
        step_s = next((step for step in STEPS_S if step <= bound_s / 2000), STEPS_S[-1])
        on_time_s, steps = self._circuit.off(), _Steps()
        for count in range(int(kind.moves_charge * PATIENCE * bound_s / step_s) + 1):
            view = self._view(count * step_s, step_s, max(target, FINEST_GAP), on_time_s)
            if done := until(view.soc) if until else strategy.finished(view):
                break
            levels = strategy.levels(view)
            steps.add(levels, view.time_s, step_s)
            on_time_s = on_time_s + levels * step_s
        return self._outcome(done or view.on_target, view.time_s, on_time_s, steps.all)

    def _schedule(self, target: float, allowed_s: float = 0.0) -> Schedule:
        goal = Goal(self._soc, self._capacity_ah, np.full(len(self._soc), target / 2), allowed_s)
        return Programme(self._circuit).solve(self.rating, goal)

    def _follow(self, schedule: Schedule) -> Outcome:
        """Lay the on-times out on each converter's slots, longest first."""
        circuit, steps = self._circuit, []
        free_s = np.zeros(circuit.converters)
        for channel in np.argsort(-schedule.on_time_s, kind="stable"):
            left_s, converter = schedule.on_time_s[channel], circuit.converter[channel]
            while left_s > 1e-6 * schedule.time_s:
                # A job that reaches the end of one slot goes on at the start of the next.
                run_s = min(left_s, schedule.time_s - free_s[converter])
                steps.append(Step(int(channel), float(free_s[converter]), run_s, run_s))
                left_s -= run_s
                free_s[converter] += run_s
                if free_s[converter] >= (1 - 1e-9) * schedule.time_s:
                    free_s[converter] = 0.0
        steps.sort(key=lambda step: step.start_s)
        return self._outcome(True, schedule.time_s, schedule.on_time_s, steps)

    def _view(self, time_s: float, step_s: float, target: float, on_time_s: Floats) -> View:
        soc = self.soc_after(on_time_s)
        return View(
            time_s=time_s,
            cycle_s=step_s,
            soc=soc,
            margin=np.zeros(len(soc)),
            target=target,
            capacity_ah=self._capacity_ah,
            cell_v=self._ocv_v(soc),
            rating=self.rating,
            headroom=Headroom.unlimited(len(soc)),
            on_time_s=on_time_s,
        )

    def soc_after(self, on_time_s: Floats) -> Floats:
        rating = self.rating
        gained_as = self._circuit.cell_a(on_time_s * rating.source_a, on_time_s * rating.sink_a)
        return self._soc + gained_as / (3600 * self._capacity_ah)

    def _outcome(self, done: bool, time_s: float, on_time_s: Floats, steps: list[Step]) -> Outcome:
        loss_wh = float(on_time_s @ self.rating.loss_w) / 3600
        return Outcome(done, time_s, self.soc_after(on_time_s), loss_wh, steps)

    def _ocv_v(self, soc: Floats) -> Floats:
        return self._model.at(soc, ROOM_C).ocv_v


class _Steps:
    """Joins the levels of successive time steps into unbroken runs."""

    def __init__(self) -> None:
        self.all: list[Step] = []
        self._open: dict[int, Step] = {}

    def add(self, levels: Floats, time_s: float, step_s: float) -> None:
        before, self._open = self._open, {}
        for channel in np.flatnonzero(levels).tolist():
            if channel not in before:
                before[channel] = Step(channel, time_s, 0.0, 0.0)
                self.all.append(before[channel])
            step = self._open[channel] = before[channel]
            step.duration_s += step_s
            step.on_time_s += float(levels[channel]) * step_s
