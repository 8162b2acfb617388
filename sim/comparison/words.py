"""A comparison's answer in sentences, which the terminal and the page both show."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from service.core.safety.faults import FAULTS
from sim.comparison import scores
from sim.comparison.runs import Comparison
from sim.comparison.scores import Margin, Verdict
from sim.comparison.settling import State

DAY_S = 86_400
SMALL_PCT, RESISTIVE_TIMES = 8, 1.7  # where the daemon warns


@dataclass(frozen=True)
class Answer:
    headline: str
    details: list[str]
    final: bool = True


def answer(comparison: Comparison) -> Answer | None:
    """None where there is nothing to choose between."""
    if not comparison.cycling:
        return _fastest(comparison)
    if not (verdict := scores.verdict(comparison)):
        return None
    final, title = not verdict.unsettled, verdict.winner.entry.title
    headline = f"Best: {title}." if final else f"No final result. So far the best is {title}."
    return Answer(headline, list(_reasons(verdict)), final)


def leaks(comparison: Comparison) -> list[str]:
    """A gain on such a pack must not read as advice to keep the cell."""
    return [
        f"Cell {fault.target} leaks, and no equalizer mends that. It may be shorted inside: have "
        "it checked before you charge the pack or buy anything."
        for fault in comparison.scenario.fault
        if fault.kind == "leak"
    ]


def findings(comparison: Comparison) -> list[str]:
    """The cells that the scenario makes small or resistive, which hold every equalizer back."""
    scenario = comparison.scenario
    capacity_ah = scenario.real_cells()[1]
    ohms = np.array(scenario.plant.resistance_scale) / capacity_ah
    short_pct, times = 100 * (1 - capacity_ah / np.median(capacity_ah)), ohms / np.median(ohms)
    found = []
    for values, least, code, claim in (
        (short_pct, SMALL_PCT, "cell-weak", "holds {:.0f} % less than the median cell"),
        (times, RESISTIVE_TIMES, "cell-resistance", "has {:.1f} times the median's resistance"),
    ):
        if cells := [int(cell) for cell in np.argsort(-values) if values[cell] > least]:
            others = ", ".join(str(cell + 1) for cell in sorted(cells[1:]))
            found.append(
                f"Cell {cells[0] + 1} {claim.format(values[cells[0]])}. {FAULTS[code].remedy}"
                + f" The same goes for cell{'s' * (len(cells) > 2)} {others}." * bool(others)
            )
    return found


def formatter(values: Sequence[float], digits: int) -> Callable[[float], str]:
    """Figures share their decimals, which give the largest this many digits."""
    largest = max(map(abs, values), default=0) or 1.0
    decimals = min(max(digits - 1 - math.floor(math.log10(largest)), 0), 4)
    return lambda value: f"{value:z,.{decimals}f}"


def lasting(time_s: float) -> str:
    if time_s >= 2 * DAY_S:
        return f"{time_s / DAY_S:.1f} days"
    if time_s >= 2 * 3600:
        return f"{time_s / 3600:.0f} hours"
    return f"{time_s / 60:.1f} minutes" if time_s >= 120 else f"{time_s:.0f} s"


def _reasons(verdict: Verdict) -> Iterator[str]:
    winner = verdict.winner
    ah, wh = formatter([winner.delivered_ah], 3), formatter([winner.delivered_wh], 3)

    def gain(margin: Margin) -> str:
        more = f"{ah(margin.ah)} Ah ({wh(margin.wh)} Wh) more than with {margin.over.entry.title}"
        return more + f" ({State.FALLING})" * (margin.over.state is State.FALLING)

    after = ""
    if winner.settled_s is not None and winner.entry.name != "none":
        after = f", after {lasting(winner.settled_s)} of cycling"
    yield f"A discharge gives {ah(winner.delivered_ah)} Ah ({wh(winner.delivered_wh)} Wh){after}."
    if clear := [margin for margin in verdict.margins if margin.clear]:
        shown = clear[:1] + [margin for margin in clear[1:] if margin.over.entry.name == "none"]
        yield f"That is {', and '.join(map(gain, shown))}."
    if close := [margin for margin in verdict.margins if not margin.clear]:
        titles, first = " or ".join(margin.over.entry.title for margin in close), close[0]
        fine = formatter([first.noise_ah], 2)
        simplest = ", so the simplest wins" * (
            not any(m.over.state is State.FALLING for m in close)
        )
        yield (
            f"With {titles} it gives the same, within the noise{simplest}: the margin is "
            f"{fine(abs(first.ah))} Ah, and the noise {fine(first.noise_ah)} Ah."
        )
    for state in State:
        if titles := " and ".join(s.entry.title for s in verdict.unsettled if s.state is state):
            if state is State.SHORT:
                yield f"With {titles}, the run was too short to tell whether it had settled."
            else:
                yield f"With {titles}, it was {state} at the end, so the margin will change."


def _fastest(comparison: Comparison) -> Answer | None:
    factor = comparison.scenario.pack.time_compression
    finished = sorted(
        (factor * fmean(result.time_s for result in entry.results), index, entry.name)
        for index, entry in enumerate(comparison.entries)
        if all(result.balanced and not result.widened_limits for result in entry.results)
    )
    if len(finished) < 2:
        return None
    (time_s, _, name), (next_s, _, next_name) = finished[:2]
    declared = f"Within the usual limits, it declared the pack balanced in {lasting(time_s)}."
    behind = f"Next is {next_name}, {lasting(next_s - time_s)} later."
    return Answer(f"Fastest: {name}.", [f"{declared} {behind}"])
