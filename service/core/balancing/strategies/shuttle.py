"""A pack in use: line the cells up for the ends that it really reaches, and shuttle between them.

This is economic model predictive control (Rawlings, Angeli & Bates, 2012) on `cycle_programme`.
With resistors, or a shallow cycle, it comes down to top balancing.

The ends and rates are learnt from the last five charges and discharges. A move must earn its loss
back twice over. Shuttling starts when a discharge passes its usual depth by 5 points, and goes on
once two discharges in three are deep. Near the end of a deep one, the equalizer pulls no cell's
voltage below the lowest.
"""

import math
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import largest, mean_of, median_of, smallest
from service.core import tuning
from service.core.balancing.cutoffs import Terminals
from service.core.balancing.cycle_programme import Cycle, CycleProgramme, CycleSchedule
from service.core.balancing.evidence import at_least, evident, proven_apart
from service.core.balancing.programme import Schedule, duration_s
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.strategies.follower import Follower, FollowerMemory, blank
from service.core.balancing.strategy import View
from service.core.balancing.usage import Outlook
from service.core.circuits.circuit import Circuit
from service.core.estimation.interface import Estimate
from service.core.jobs import Jobs


@dataclass(frozen=True)
class Plan(CycleSchedule):
    top_error: float  # of the vaguest cell's place at the top, in two sigmas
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
        cycle = self._cycle(view)
        schedule = self._programme.solve(view.rating, cycle)
        least_s = tuning.FINE_SOC / 2 * _soc_s(view)
        if cycle.charging and view.outlook.top_untried:
            # Such a charge is planned a few points at a time, so a large job comes in small parts.
            least_s = np.minimum(least_s, tuning.STEADY_SHARE * tuning.SWING_SOC * cycle.charge_s)
        worth_it = self.memory.running | (schedule.on_time_s > least_s)
        on_time_s = schedule.on_time_s * worth_it
        at_top = view.estimate.relative_sigma_after(smallest(cycle.depth))
        error = tuning.BOUND_SIGMAS * largest(at_top)
        time_s = duration_s(self.circuit, on_time_s)
        leading = cycle.depth < smallest(cycle.depth) + tuning.SLACK_SOC
        spare = _spare(view.estimate, view.outlook)
        return Plan(on_time_s, time_s, schedule.worth, schedule.discharge, error, leading, spare)

    def _adopt(self, schedule: Schedule, view: View) -> float:
        assert isinstance(schedule, Plan)
        self.memory.schedule = schedule
        quickest_s = tuning.FINE_SOC * smallest(_soc_s(view))
        return max(min(quickest_s, tuning.CYCLE_REPLAN_S), tuning.REPLAN_CYCLES * view.cycle_s)

    def _barred(self, view: View) -> Bools | bool:
        """What is burnt must be made up by the charger, or not be missed in the next discharge."""
        if self.circuit.returns_charge or not (plan := self.memory.schedule):
            return False
        assert view.outlook
        harmless = plan.spare | (plan.leading & (view.outlook.load_a > 0))
        return ~harmless[self.circuit.source.start]

    def _cycle(self, view: View) -> Cycle:
        """Of each cell's place at either end, only the evident part counts."""
        estimate, outlook = view.estimate, view.outlook
        assert estimate and outlook
        mean_ah = mean_of(estimate.capacity_ah)
        size = estimate.capacity_ah / mean_ah
        # Each SOC is on the scale of a usual cell that reaches the same cut-off.
        sag = _shift(estimate, outlook, outlook.bottom_soc, outlook.bottom_a)
        rise = _shift(estimate, outlook, outlook.top_soc, outlook.top_a)
        # A resistive cell is hard to place. If it reaches an end first, the pack loses all of the
        # difference, and else only its share. So it is kept short of both ends.
        vague = np.minimum(estimate.health.bias_bound, tuning.SAG_MARGIN * np.maximum(sag, 0))
        top_soc = estimate.soc - rise + vague
        bottom_soc = estimate.soc - sag - tuning.SAG_MARGIN * np.maximum(sag, 0) - vague
        to_top = max(smallest((outlook.top_soc - top_soc) * size), 0.0)
        to_bottom = max(smallest((bottom_soc - outlook.bottom_soc) * size), 0.0)

        def bound(ahead: float, tolerance: float) -> Floats:
            """Charge that is moved in error can be moved back. Charge that is burnt cannot."""
            sigma = estimate.relative_sigma_after(ahead)
            if self.circuit.returns_charge:
                least = 0.0 if outlook.low_level is None else tuning.SHALLOW_SOC
                # Just before an end, nothing is left to undo a move.
                tolerance *= not (0 < ahead * np.sign(outlook.load_a) < tuning.LEG_SOC)
                vague = np.maximum(sigma + tolerance * view.target, least)
            else:
                vague = np.maximum(tuning.PROOF_SIGMAS * sigma - tuning.SLACK_SOC, sigma)
            return estimate.bound(vague)

        # An untried top recedes, so a bias that hid our own moves would let them go on for ever.
        # Resistors cannot undo theirs, and would only burn the other cells down to match.
        bias = estimate.health.bias_bound * (self.circuit.returns_charge and outlook.top_untried)
        moved = np.clip(view.moved, -bias, bias)
        at_top = evident(top_soc + to_top / size, bound(to_top, tuning.USUAL_MARGIN), moved)
        at_top = at_least(at_top, proven_apart(estimate, full=True))
        # Resistors take cells for equally large until they prove otherwise, and `_barred` keeps
        # that guess harmless. A converter would act on it.
        usual = at_top if outlook.load_a > 0 and not self.circuit.returns_charge else 0.0
        bottom_bound = bound(-to_bottom, 2 * tuning.USUAL_MARGIN)
        at_bottom = usual + evident(bottom_soc - to_bottom / size - usual, bottom_bound)
        at_bottom = at_least(at_bottom, proven_apart(estimate, full=False))
        if outlook.owed is not None:
            # No cell counts as high meanwhile, as it may be small and be the first to empty.
            owed = evident(outlook.owed, np.full(len(size), tuning.SHALLOW_SOC))
            at_top, at_bottom = (np.minimum(at, median_of(at) - owed) for at in (at_top, at_bottom))
        if to_top + to_bottom > tuning.SIZING_SOC:
            size = (to_top + to_bottom) / np.maximum(at_top - at_bottom, tuning.LEG_SOC)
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
            charge_s=1 / outlook.charge_rate,
            discharge_s=1 / outlook.discharge_rate,
            idle_s=outlook.idle_s,
            capacity_ah=mean_ah,
            loss_price=tuning.LOSS_PRICE,
        )


def _shift(estimate: Estimate, outlook: Outlook, soc: float, load_a: float) -> Floats | float:
    if outlook.model is None or not load_a:
        return 0.0
    return Terminals(outlook.model, estimate.health, load_a).shift(soc)


def _spare(estimate: Estimate, outlook: Outlook) -> Bools:
    size = estimate.capacity_ah / mean_of(estimate.capacity_ah)
    held = (estimate.soc - outlook.bottom_soc) * size
    bound = tuning.PROOF_SIGMAS * estimate.relative_sigma_after(-smallest(held))
    spare: Bools = held - bound > smallest(held)
    return spare


def _soc_s(view: View) -> Floats:
    """How long each channel would take to move a whole capacity."""
    current_a = np.maximum(np.maximum(view.rating.source_a, view.rating.sink_a), 1e-6)
    return 3600 * mean_of(view.capacity_ah) / current_a
