"""Runs each strategy with each seed."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from service.core.balancing.strategies import fitting
from sim.comparison.bound import bounds_pct
from sim.comparison.trace import Trace, Tracer
from sim.plant.plant import Plant
from sim.plant.scenario import Scenario
from sim.runs import workers
from sim.runs.bundle import Bundle
from sim.runs.rig import Result, Rig

RIVALS = ("none", "voltage")  # neither aims at a gap in SOC, so they run no race to one


@dataclass(frozen=True)
class Entry:
    """One strategy."""

    results: list[Result]  # one for each seed
    trace: Trace  # of the first seed

    @property
    def strategy(self) -> str:
        return self.results[0].strategy


@dataclass(frozen=True)
class Comparison:
    scenario: Scenario
    entries: list[Entry]
    cycling: bool = False  # judged by the charge delivered, and not by the time to balance
    bounds_pct: list[list[float]] | None = None  # by seed and discharge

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
    show: Callable[[str, float], None] = lambda strategy, share: None,
    duration_s: float | None = None,
    scheduler: str | None = None,
) -> Comparison:
    """`show` hears how far each strategy has come, from 0 to 1. Runs end as in `simulate`."""
    early = duration_s is None and scenario.ends_when_balanced
    cycling = scenario.cycles and not early
    scenario = scenario.model_copy(update={"duration_s": duration_s}) if duration_s else scenario
    names = list(dict.fromkeys(strategies)) or usual_strategies(scenario, cycling)
    bundles = [Bundle.of(scenario.varied(strategy=name)) for name in names]
    jobs = [functools.partial(_run, p, seed, early) for p in bundles for seed in range(seeds)]

    def show_each(shares: Sequence[float]) -> None:
        for name, share in zip(names, np.reshape(shares[:], (-1, seeds)), strict=True):
            show(name, float(share.mean()))

    done = dict(workers.finished(jobs, scheduler, show_each))
    entries = []
    for first in range(0, len(jobs), seeds):
        results, traces = zip(*(done[first + seed] for seed in range(seeds)), strict=True)
        entries.append(Entry(list(results), traces[0]))
    return Comparison(scenario, entries, cycling, _bounds(scenario, entries) if cycling else None)


def usual_strategies(scenario: Scenario, cycling: bool) -> list[str]:
    names = fitting(scenario.design.circuit)
    if cycling:
        return [name for name in (*RIVALS, "optimal") if name in names]
    return [name for name in names if name not in RIVALS]


def _bounds(scenario: Scenario, entries: Sequence[Entry]) -> list[list[float]] | None:
    count = max(len(result.discharges_pct) for entry in entries for result in entry.results)
    by_seed = [bounds_pct(Plant(scenario, r.seed), count or 1) for r in entries[0].results]
    return [bounds for bounds in by_seed if bounds] if all(by_seed) else None


def _run(bundle: Bundle, seed: int, early: bool) -> tuple[Result, Trace | None]:
    with bundle.opened() as scenario:
        return _traced(scenario, seed, early)


def _traced(scenario: Scenario, seed: int, early: bool) -> tuple[Result, Trace | None]:
    rig = Rig(scenario, seed)
    plant = rig.plant
    tracer = Tracer(plant.pack) if seed == 0 else None
    first_gap = float(np.ptp(plant.pack.cells.soc))
    to_close = first_gap - scenario.balancing.target_gap_pct / 100

    def stop(rig: Rig) -> bool:
        if tracer:
            tracer.watch(plant.time_s)
        closed = (first_gap - np.ptp(plant.pack.cells.soc)) / to_close if to_close > 0 else 0.0
        workers.report(min(max(closed * early, plant.time_s / scenario.duration_s), 0.99))
        return early and rig.balanced

    rig.run(scenario.duration_s, stop)
    return rig.result(), tracer.finish(plant.time_s) if tracer else None
