"""Which discharges are scored, and whether they have settled. All are in per cent of capacity."""

from collections.abc import Sequence
from enum import StrEnum
from statistics import fmean

import numpy as np

from sim.comparison.delivery import SETTLING
from sim.plant.loads import Cycling
from sim.plant.scenario import Scenario

SCORED, FEWEST_SCORED = 6, 4
MOST_DISCHARGES = 40
LEAST_STEP_PCT = 0.2


class State(StrEnum):
    SETTLED = "settled"
    RISING = "still rising"
    FALLING = "still falling"
    SHORT = "too short to tell"
    WEATHER = "varies with the weather"


def repeating_load(scenario: Scenario) -> Cycling | None:
    """Only under the same cycle, again and again, can a pack be seen to settle."""
    match scenario.load:
        case [Cycling(end_s=None) as shape]:
            return shape
    return None


def step_pct(scenario: Scenario) -> float:
    """A discharge ends on a control cycle, so its figure comes in steps of this size."""
    shape, capacity_ah = repeating_load(scenario), scenario.real_cells()[1].mean()
    step_as = shape.discharge_a * scenario.control.cycle_s if shape else 0.0
    return max(float(step_as / (36 * capacity_ah)), LEAST_STEP_PCT)


def scored(count: int, repeating: bool = True) -> slice:
    """Of this many discharges. A short run has only its last."""
    first = max(min(SETTLING, count - 1), 0)
    return slice(max(first, count - SCORED) if repeating else first, count)


def state(scored_pct: Sequence[float], step: float) -> State:
    """Sets the later half against the earlier."""
    if len(scored_pct) < FEWEST_SCORED:
        return State.SHORT
    half, changes = len(scored_pct) // 2, np.sort(np.diff(scored_pct))
    rise = fmean(scored_pct[-half:]) - fmean(scored_pct[:half])
    # Only what goes both ways twice is scatter: a climb, its bend and a single dip are not.
    swing = max(min(-changes[1], changes[-2]), 0.0)
    if abs(rise) <= 0.6 * step + swing / half:
        return State.SETTLED
    return State.RISING if rise > 0 else State.FALLING


def has_settled(discharges_pct: Sequence[float], step: float) -> bool:
    enough = len(discharges_pct) >= SETTLING + SCORED
    return enough and state(discharges_pct[-SCORED:], step) is State.SETTLED


def arrival(discharges_pct: Sequence[float], scored_pct: Sequence[float], step: float) -> int:
    """The index of the first discharge from which all are like the scored, but for lone dips."""
    low, high = min(scored_pct) - 1.2 * step, max(scored_pct) + 1.2 * step
    like = [low <= pct <= high for pct in discharges_pct]
    last_pair = max((n for n in range(1, len(like)) if not (like[n - 1] or like[n])), default=0)
    return like.index(True, last_pair)
