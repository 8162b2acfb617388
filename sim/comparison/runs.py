"""Runs each strategy, or each equalizer, with each seed."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from service.core.balancing.strategies import fitting
from service.files.errors import InputError
from sim.comparison import settling
from sim.comparison.bound import bounds_pct
from sim.comparison.delivery import SETTLING
from sim.comparison.equalizers import Candidate, candidates
from sim.comparison.trace import Trace, Tracer
from sim.plant.plant import Plant
from sim.plant.scenario import Scenario
from sim.runs import workers
from sim.runs.bundle import Bundle
from sim.runs.rig import Result, Rig

RIVALS = ("none", "voltage")  # neither aims at a gap in SOC, so they run no race to one
LONGEST_CYCLE = 2.0  # times that at full current; ends the run of a pack that never turns

Until = Literal["duration", "balanced", "settled"]
Show = Callable[[str, float], None]  # hears how far each entry has come, from 0 to 1


class Cycle(NamedTuple):
    """One that ends with its discharge, in the pack's real units."""

    end_s: float
    delivered_ah: float
    delivered_wh: float
    loss_wh: float


@dataclass(frozen=True)
class Entry(Candidate):
    results: list[Result]  # one for each seed
    cycles: list[list[Cycle]]  # likewise
    trace: Trace  # of the first seed


@dataclass(frozen=True)
class Comparison:
    scenario: Scenario
    entries: list[Entry]  # equalizers are from the simplest up
    cycling: bool = False  # judged by the charge delivered, and not by the time to balance
    bounds_pct: list[list[float]] | None = None  # by seed and discharge
    of_equalizers: bool = False
    until_settled: bool = False
    unfit: dict[str, str] = field(default_factory=dict)  # equalizers left out, and why

    @property
    def bound_s(self) -> float | None:
        return self.entries[0].results[0].bound_s

    @property
    def seeds(self) -> int:
        return len(self.entries[0].results)


def compare(
    scenario: Scenario,
    strategies: Sequence[str] = (),
    seeds: int = 1,
    show: Show = lambda name, share: None,
    duration_s: float | None = None,
    scheduler: str | None = None,
) -> Comparison:
    """Runs end as in `simulate`."""
    early = duration_s is None and scenario.ends_when_balanced
    cycling = scenario.cycles and not early
    scenario = _lasting(scenario, duration_s or scenario.duration_s)
    names = list(dict.fromkeys(strategies)) or usual_strategies(scenario, cycling)
    rivals = [Candidate(name, name, scenario.varied(strategy=name)) for name in names]
    entries = _entries(rivals, seeds, "balanced" if early else "duration", show, scheduler)
    return Comparison(scenario, entries, cycling, _bounds(scenario, entries) if cycling else None)


def compare_equalizers(
    scenario: Scenario,
    seeds: int = 1,
    show: Show = lambda name, share: None,
    duration_s: float | None = None,
    scheduler: str | None = None,
) -> Comparison:
    """Each runs until it has settled, or for exactly `duration_s`."""
    if not (shape := settling.repeating_load(scenario)):
        raise InputError(
            "--equalizers needs a cycle that repeats; give the scenario one [[load]], with shape = "
            '"cc-cv" and no end_s, as `cellbalance survey --scenario` does'
        )
    full_as = 3600 * float(scenario.real_cells()[1].max())
    cycle_s = full_as / shape.charge_a + full_as / shape.discharge_a + 2 * shape.rest_s
    longest_s = shape.start_s + LONGEST_CYCLE * settling.MOST_DISCHARGES * cycle_s
    scenario = _lasting(scenario, duration_s or longest_s)
    fitted, unfit = candidates(scenario)
    entries = _entries(fitted, seeds, "duration" if duration_s else "settled", show, scheduler)
    return Comparison(
        scenario, entries, True, of_equalizers=True, until_settled=not duration_s, unfit=unfit
    )


def usual_strategies(scenario: Scenario, cycling: bool) -> list[str]:
    names = fitting(scenario.design.circuit)
    if cycling:
        return [name for name in (*RIVALS, "optimal") if name in names]
    return [name for name in names if name not in RIVALS]


def _lasting(scenario: Scenario, duration_s: float) -> Scenario:
    return scenario.model_copy(update={"duration_s": duration_s})


def _entries(
    rivals: Sequence[Candidate], seeds: int, until: Until, show: Show, scheduler: str | None
) -> list[Entry]:
    bundles = [Bundle.of(candidate.scenario) for candidate in rivals]
    jobs = [functools.partial(_run, p, seed, until) for p in bundles for seed in range(seeds)]

    def show_each(shares: Sequence[float]) -> None:
        for candidate, share in zip(rivals, np.reshape(shares[:], (-1, seeds)), strict=True):
            show(candidate.name, float(share.mean()))

    done = dict(workers.finished(jobs, scheduler, show_each))
    entries = []
    for index, each in enumerate(rivals):
        results, cycles, traces = zip(*(done[index * seeds + s] for s in range(seeds)), strict=True)
        entries.append(
            Entry(each.name, each.title, each.scenario, [*results], [*cycles], traces[0])
        )
    return entries


def _bounds(scenario: Scenario, entries: Sequence[Entry]) -> list[list[float]] | None:
    count = max(len(result.discharges_pct) for entry in entries for result in entry.results)
    by_seed = [bounds_pct(Plant(scenario, r.seed), count or 1) for r in entries[0].results]
    return [bounds for bounds in by_seed if bounds] if all(by_seed) else None


def _run(bundle: Bundle, seed: int, until: Until) -> tuple[Result, list[Cycle], Trace | None]:
    with bundle.opened() as scenario:
        return _traced(scenario, seed, until)


def _traced(
    scenario: Scenario, seed: int, until: Until
) -> tuple[Result, list[Cycle], Trace | None]:
    rig = Rig(scenario, seed)
    plant, pack, factor = rig.plant, rig.plant.pack, scenario.pack.time_compression
    tracer = Tracer(pack) if seed == 0 else None
    first_gap = float(np.ptp(pack.cells.soc))
    to_close = first_gap - scenario.balancing.target_gap_pct / 100
    full_ah, step = factor * float(pack.cells.capacity_ah.mean()), settling.step_pct(scenario)
    cycles: list[Cycle] = []
    before_ws = [0.0, 0.0]

    def note_cycles() -> bool:
        ended_as = pack.load.discharges_as[len(cycles) :]
        for given_as in ended_as:
            now_ws = [pack.delivered_ws, pack.equalizer.loss_ws]
            amounts = given_as, now_ws[0] - before_ws[0], now_ws[1] - before_ws[1]
            cycles.append(Cycle(factor * plant.time_s, *(factor * a / 3600 for a in amounts)))
            before_ws[:] = now_ws
        return bool(ended_as)

    def stop(rig: Rig) -> bool:
        if tracer:
            tracer.watch(plant.time_s)
        ended, share, over = note_cycles(), plant.time_s / scenario.duration_s, False
        if until == "balanced":
            closed = (first_gap - np.ptp(pack.cells.soc)) / to_close if to_close > 0 else 0.0
            share, over = max(share, closed), rig.balanced
        elif until == "settled" and ended:
            given_pct = [100 * cycle.delivered_ah / full_ah for cycle in cycles]
            share = len(cycles) / max(SETTLING + settling.SCORED, len(cycles) + 2)
            over = settling.has_settled(given_pct, step) or len(cycles) >= settling.MOST_DISCHARGES
        workers.report(min(share, 0.99))
        return over

    rig.run(scenario.duration_s, stop)
    note_cycles()
    return rig.result(), cycles, tracer.finish(plant.time_s) if tracer else None
