"""`optimal` on a pack in use: line the cells up for the ends that it really reaches."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, largest, mean_of, median_of, smallest
from service.core.balancing.cutoffs import Terminals
from service.core.balancing.cycle_programme import Cycle, CycleProgramme, CycleSchedule
from service.core.balancing.evidence import at_least, evident, proven_apart
from service.core.balancing.programme import Schedule, duration_s
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.strategies.follower import Follower, FollowerMemory, blank
from service.core.balancing.strategy import View
from service.core.balancing.usage import HIGHER_SOC, Outlook
from service.core.circuits.circuit import Circuit
from service.core.estimation.interface import Estimate
from service.core.jobs import Jobs

LOSS_PRICE = 2.0  # a move must earn its loss back twice over
TIME_SHARE = 0.95  # of a leg, as its end is not known exactly
# Charge that is moved in error can be moved back. Charge that is burnt cannot.
MOVING_SIGMAS, BURNING_SIGMAS = 1.0, 3.0
TOP_TOLERANCE, BOTTOM_TOLERANCE = 0.15, 0.3  # as shares of the target gap
SHALLOW_SOC = 0.007  # a charger stops by voltage, so lining up the last of the top gains nothing
SMALLEST_JOB_SOC, SMALLEST_PART = 0.001, 0.1
NEAR_END_SOC = 0.005
LEADING_SOC = 0.003  # the most that burning may risk of a discharge
CLOSING_SOC = 0.1
SAG_MARGIN = 0.3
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
        least_s = SMALLEST_JOB_SOC * _soc_s(view)
        if cycle.charging and view.outlook.top_untried:
            # Such a charge is planned a few points at a time, so a large job comes in small parts.
            least_s = np.minimum(least_s, SMALLEST_PART * HIGHER_SOC * cycle.charge_s)
        worth_it = self.memory.running | (schedule.on_time_s > least_s)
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
        # Each SOC is on the scale of a usual cell that reaches the same cut-off.
        sag = _shift(estimate, outlook, outlook.bottom_soc, outlook.bottom_a)
        rise = _shift(estimate, outlook, outlook.top_soc, outlook.top_a)
        # A resistive cell is hard to place. If it reaches an end first, the pack loses all of the
        # difference, and else only its share. So it is kept short of both ends.
        vague = np.minimum(estimate.health.doubted, SAG_MARGIN * np.maximum(sag, 0))
        top_soc = estimate.soc - rise + vague
        bottom_soc = estimate.soc - sag - SAG_MARGIN * np.maximum(sag, 0) - vague
        to_top = max(smallest((outlook.top_soc - top_soc) * size), 0.0)
        to_bottom = max(smallest((bottom_soc - outlook.bottom_soc) * size), 0.0)

        def doubt(moved: float, tolerance: float) -> Floats:
            sigma = estimate.relative_sigma_after(moved)
            if self.circuit.returns_charge:
                least = 0.0 if outlook.low_level is None else SHALLOW_SOC
                # Just before an end, nothing is left to undo a move.
                tolerance *= not (0 < moved * np.sign(outlook.load_a) < CLOSING_SOC)
                vague = np.maximum(MOVING_SIGMAS * sigma + tolerance * target, least)
            else:
                vague = np.maximum(BURNING_SIGMAS * sigma - LEADING_SOC, sigma)
            return vague + estimate.health.doubted

        at_top = evident(top_soc + to_top / size, doubt(to_top, TOP_TOLERANCE))
        at_top = at_least(at_top, proven_apart(estimate, full=True))
        # Resistors take cells for equally large until they prove otherwise, and `_barred` keeps
        # that guess harmless. A converter would act on it.
        usual = at_top if outlook.load_a > 0 and not self.circuit.returns_charge else 0.0
        bottom_doubt = doubt(-to_bottom, BOTTOM_TOLERANCE)
        at_bottom = usual + evident(bottom_soc - to_bottom / size - usual, bottom_doubt)
        at_bottom = at_least(at_bottom, proven_apart(estimate, full=False))
        if outlook.owed is not None:
            # No cell counts as high meanwhile, as it may be small and be the first to empty.
            owed = evident(outlook.owed, np.full(len(size), SHALLOW_SOC))
            at_top, at_bottom = (np.minimum(at, median_of(at) - owed) for at in (at_top, at_bottom))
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


def _shift(estimate: Estimate, outlook: Outlook, soc: float, load_a: float) -> Floats | float:
    if outlook.model is None or not load_a:
        return 0.0
    return Terminals(outlook.model, estimate.health, load_a).shift(soc)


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
