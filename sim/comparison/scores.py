"""What each entry of a cycling comparison delivers once it has settled, and which is best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, stdev

from sim.comparison import settling
from sim.comparison.runs import RIVALS, Comparison, Entry
from sim.comparison.settling import State

_MOST_TELLING = (State.RISING, State.FALLING, State.SHORT, State.WEATHER, State.SETTLED)


@dataclass(frozen=True)
class Score:
    """Means for one scored cycle, over the seeds, in the pack's real units."""

    entry: Entry
    state: State
    scored_pct: list[list[float]]  # by seed and discharge
    delivered_ah: float
    delivered_wh: float
    loss_wh: float
    settled_s: float | None  # when the first discharge like the scored ones ended

    @property
    def delivered_pct(self) -> float:
        return fmean(map(fmean, self.scored_pct))


@dataclass(frozen=True)
class Margin:
    over: Score
    pct: float
    ah: float
    wh: float
    noise_ah: float

    @property
    def clear(self) -> bool:
        return self.ah > self.noise_ah


@dataclass(frozen=True)
class Verdict:
    best: Score  # delivers the most
    winner: Score  # the simplest that is as good
    margins: list[Margin]  # the winner's over each of the others, from the best of them down
    unsettled: list[Score]  # those that could yet change the winner or its nearest margin


def windows(comparison: Comparison, entry: Entry) -> list[slice]:
    """By seed. Runs of one length are scored on the discharges that all of them finished."""
    peers = [entry] if comparison.until_settled else comparison.entries
    repeating = settling.repeating_load(comparison.scenario) is not None
    counts = (min(len(e.cycles[seed]) for e in peers) for seed in range(comparison.seeds))
    return [settling.scored(count, repeating) for count in counts]


def score(comparison: Comparison, entry: Entry) -> Score | None:
    """None if no discharge was finished."""
    step, scored = settling.step_pct(entry.scenario), windows(comparison, entry)
    if not all(window.stop for window in scored):
        return None
    cycles = [each[window] for each, window in zip(entry.cycles, scored, strict=True)]
    pcts = [r.discharges_pct[window] for r, window in zip(entry.results, scored, strict=True)]
    states = {settling.state(each, step) for each in pcts}
    if not settling.repeating_load(comparison.scenario):
        states = {State.SHORT if State.SHORT in states else State.WEATHER}
    state = min(states, key=_MOST_TELLING.index)
    settled_s = fmean(
        each[settling.arrival(result.discharges_pct[: window.stop], pct, step)].end_s
        for each, result, pct, window in zip(entry.cycles, entry.results, pcts, scored, strict=True)
    )

    def mean(key: str) -> float:
        return fmean(fmean(getattr(cycle, key) for cycle in each) for each in cycles)

    means = mean("delivered_ah"), mean("delivered_wh"), mean("loss_wh")
    return Score(entry, state, pcts, *means, settled_s if state is State.SETTLED else None)


def bound_pct(comparison: Comparison) -> float | None:
    """On the discharges that are scored."""
    if not comparison.bounds_pct:
        return None
    by_seed = zip(comparison.bounds_pct, windows(comparison, comparison.entries[0]), strict=True)
    return fmean(fmean(bounds[window] or bounds) for bounds, window in by_seed)


def margin(one: Score, other: Score) -> Margin:
    """The noise is a step of each run, and two standard errors of the difference."""
    by_seed = [
        [a - b for a, b in zip(ours[::-1], theirs[::-1], strict=False)]
        for ours, theirs in zip(one.scored_pct, other.scored_pct, strict=True)
    ]
    error = max(_error([d for each in by_seed for d in each]), _error([*map(fmean, by_seed)]))
    noise_pct = sum(settling.step_pct(s.entry.scenario) for s in (one, other)) + 2 * error
    scenario = one.entry.scenario
    full_ah = float(scenario.real_cells()[1].mean()) * scenario.pack.time_compression
    return Margin(
        other,
        one.delivered_pct - other.delivered_pct,
        one.delivered_ah - other.delivered_ah,
        one.delivered_wh - other.delivered_wh,
        noise_pct / 100 * full_ah,
    )


def verdict(comparison: Comparison) -> Verdict | None:
    """None without two scores to compare."""
    scores = [found for entry in comparison.entries if (found := score(comparison, entry))]
    if len(scores) < 2:
        return None
    if not comparison.of_equalizers:  # those are in order already
        scores.sort(key=lambda s: (*RIVALS, s.entry.name).index(s.entry.name))
    ranked = sorted(scores, key=lambda s: -s.delivered_ah)
    best = ranked[0]
    winner = next(
        s for s in scores if s is best or not (margin(best, s).clear or s.state is State.FALLING)
    )
    others = [s for s in ranked if s is not winner]
    unsettled = [
        s
        for s in scores
        if s.state in (State.RISING, State.SHORT)
        or (s.state is State.FALLING and (s is winner or s is others[0]))
    ]
    return Verdict(best, winner, [margin(winner, other) for other in others], unsettled)


def _error(values: Sequence[float]) -> float:
    return stdev(values) / math.sqrt(len(values)) if len(values) > 1 else 0.0
