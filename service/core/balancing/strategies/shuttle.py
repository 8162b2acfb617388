"""`optimal` on a pack in use: line the cells up for the ends that it really reaches."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, largest, mean_of, median_of, smallest
from service.core.balancing.cycle_programme import Cycle, CycleProgramme, CycleSchedule
from service.core.balancing.evidence import evident
from service.core.balancing.programme import Schedule, duration_s
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.strategies.follower import Follower, FollowerMemory, blank
from service.core.balancing.strategy import View
from service.core.balancing.usage import Outlook
from service.core.circuits.circuit import Circuit
from service.core.estimation.interface import Estimate
from service.core.jobs import Jobs

LOSS_PRICE = 2.0  # a move must earn its loss back twice over
TIME_SHARE = 0.95  # of a leg, as its end is not known exactly
# Charge that is moved in error can be moved back. Charge that is burnt cannot.
MOVING_SIGMAS, BURNING_SIGMAS = 1.0, 3.0
TOP_TOLERANCE, BOTTOM_TOLERANCE = 0.15, 0.3  # as shares of the target gap
SHALLOW_SOC = 0.007  # a charger stops by voltage, so lining up the last of the top gains nothing
SMALLEST_JOB_SOC = 0.001
NEAR_END_SOC = 0.005
LEADING_SOC = 0.003  # the most that burning may risk of a discharge
REPLAN_SOC = 0.002  # the most that a converter moves on one plan
REPLAN_CYCLES, LONGEST_REPLAN_S = 8, 60.0


@dataclass(frozen=True)
class Plan(CycleSchedule):
    top_doubt: float  # of the vaguest cell's place at the top, in two sigmas
    leading: Bools  # the cells that will be full first
    spare: Bools  # those that will surely not be empty first


@dataclass(slots=True)
class ShuttleMemory(FollowerMemory):
    schedule: Plan | None = None


class Shuttle(Follower):
    memory: ShuttleMemory

    def __init__(self, circuit: Circuit, settings: BalancingSettings, jobs: Jobs) -> None:
        super().__init__(circuit, settings, jobs)
        self.memory = blank(ShuttleMemory, circuit)
        self._programme = CycleProgramme(circuit)

    def finished(self, view: View) -> bool:
        return False

    def _plan(self, view: View) -> Schedule:
        assert view.outlook and view.estimate
        cycle = self._cycle(view.estimate, view.outlook, view.target)
        schedule = self._programme.solve(view.rating, cycle)
        worth_it = self.memory.running | (schedule.on_time_s > SMALLEST_JOB_SOC * _soc_s(view))
        on_time_s = schedule.on_time_s * worth_it
        doubt = 2 * largest(view.estimate.relative_sigma_after(smallest(cycle.depth)))
        time_s = duration_s(self.circuit, on_time_s)
        leading = cycle.depth < smallest(cycle.depth) + LEADING_SOC
        spare = _spare(view.estimate, view.outlook)
        return Plan(on_time_s, time_s, schedule.worth, schedule.discharge, doubt, leading, spare)

    def _adopt(self, schedule: Schedule, view: View) -> float:
        assert isinstance(schedule, Plan)
        self.memory.schedule = schedule
        quickest_s = REPLAN_SOC * smallest(_soc_s(view))
        return max(min(quickest_s, LONGEST_REPLAN_S), REPLAN_CYCLES * view.cycle_s)

    def _barred(self, view: View) -> Bools:
        """The programme looks only at the ends of a leg, and a rest may come between them."""
        memory = self.memory
        assert view.outlook and view.estimate
        outlook, soc, rating = view.outlook, view.estimate.soc, view.rating
        barred = np.zeros_like(memory.running)
        if anywhere(full := soc > outlook.top_soc - NEAR_END_SOC):
            fills = self.circuit.sink.total(full.astype(float)) > 0
            barred |= self.circuit.feeds & fills & (rating.sink_a > -outlook.load_a)
        if anywhere(empty := soc < outlook.bottom_soc + NEAR_END_SOC):
            empties = self.circuit.source.total(empty.astype(float)) > 0
            barred |= self.circuit.drains & empties & (rating.source_a > outlook.load_a)
        if memory.schedule and not self.circuit.returns_charge:
            # What is burnt must be made up by the charger, or not be missed in the next discharge.
            harmless = memory.schedule.spare | (memory.schedule.leading & (outlook.load_a > 0))
            barred |= ~harmless[self.circuit.source.start]
        return barred

    def _cycle(self, estimate: Estimate, outlook: Outlook, target: float) -> Cycle:
        """Of each cell's place at either end, only the evident part counts."""
        mean_ah = mean_of(estimate.capacity_ah)
        size = estimate.capacity_ah / mean_ah
        to_top = smallest((outlook.top_soc - estimate.soc) * size)
        to_bottom = smallest((estimate.soc - outlook.bottom_soc) * size)

        def place(moved: float, tolerance: float) -> Floats:
            sigma = estimate.relative_sigma_after(moved)
            if self.circuit.returns_charge:
                least = 0.0 if outlook.low_level is None else SHALLOW_SOC
                doubt = np.maximum(MOVING_SIGMAS * sigma + tolerance * target, least)
            else:
                doubt = np.maximum(BURNING_SIGMAS * sigma - LEADING_SOC, sigma)
            seen = evident(estimate.soc + moved / size, doubt + estimate.health.doubted)
            if outlook.owed is None:
                return seen
            # No cell counts as high meanwhile, or the one that is paid would be drained again.
            owed = evident(outlook.owed, np.full(len(size), SHALLOW_SOC))
            return np.minimum(seen, median_of(seen) - owed)

        at_top, at_bottom = place(to_top, TOP_TOLERANCE), place(-to_bottom, BOTTOM_TOLERANCE)
        if to_top + to_bottom > 0.3:
            size = (to_top + to_bottom) / np.maximum(at_top - at_bottom, 0.1)
        depth = (largest(at_top) - at_top) * size + to_top
        span = depth + (at_bottom - smallest(at_bottom)) * size + to_bottom
        deepest = math.inf
        if outlook.low_level is not None:
            deepest = float(mean_of(depth) + mean_of(estimate.soc)) - outlook.low_level + 1e-6
        return Cycle(
            depth=depth,
            span=span if math.isinf(deepest) else span + np.ptp(span),
            deepest=deepest,
            charging=outlook.charging,
            charge_s=TIME_SHARE / outlook.charge_rate,
            discharge_s=TIME_SHARE / outlook.discharge_rate,
            idle_s=outlook.idle_s,
            capacity_ah=mean_ah,
            loss_price=LOSS_PRICE,
        )


def _spare(estimate: Estimate, outlook: Outlook) -> Bools:
    size = estimate.capacity_ah / mean_of(estimate.capacity_ah)
    held = (estimate.soc - outlook.bottom_soc) * size
    doubt = BURNING_SIGMAS * estimate.relative_sigma_after(-smallest(held))
    spare: Bools = held - doubt > smallest(held)
    return spare


def _soc_s(view: View) -> Floats:
    """How long each channel would take to move a whole capacity."""
    current_a = np.maximum(np.maximum(view.rating.source_a, view.rating.sink_a), 1e-6)
    return 3600 * mean_of(view.capacity_ah) / current_a
