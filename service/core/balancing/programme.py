"""The fastest schedule for any circuit, as a linear programme.

With on-times t >= 0, minimise T such that each converter's on-times fit in T and every final
SOC lies in one window of the target width. Among equally fast schedules, lose the least.
"""

import contextlib
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import largest, mean_of, median_of
from service.core import tuning
from service.core.balancing.solver import (
    INFINITY,
    Entries,
    NoScheduleError,
    Place,
    Solver,
    balance,
    less_below,
    turns,
)
from service.core.circuits.circuit import Circuit, Rating, own_channel


@dataclass(frozen=True)
class Schedule:
    on_time_s: Floats  # per channel, flat out
    time_s: float
    worth: Floats  # per converter, the seconds saved by one more second of its time


@dataclass(frozen=True)
class Goal:
    soc: Floats
    capacity_ah: Floats
    half_width: Floats  # how far from the window's middle each cell may end
    # Time beyond the fastest is spent on losing less: up to this much in all, or this multiple.
    allowed_s: float = 0.0
    slack: float = 1 + 1e-9


class Programme:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._channels = len(circuit.channels)
        # Columns: on-times, each cell's final distance from the middle, the middle, T.
        self._middle = self._channels + circuit.cells
        self._time = self._middle + 1
        self._solver = Solver()

    def solve(self, rating: Rating, goal: Goal) -> Schedule:
        # Time is counted in what one ampere needs for a mean cell, which keeps entries near 1.
        unit_s = 3600 * mean_of(goal.capacity_ah)
        solution = self._fastest(rating, goal)
        worth = self._solver.worth(self._circuit.cells, self._circuit.converters)

        # A little on top of the loss, so that a lossless channel does not run for nothing.
        cost = np.zeros(self._time + 1)
        cost[: self._channels] = rating.loss_w + 1e-3 * rating.source_a * rating.source_v
        allowed = max(solution[self._time] * goal.slack, goal.allowed_s / unit_s)
        # With no slack, rounding can defeat this stage. The fastest schedule then stands.
        with contextlib.suppress(NoScheduleError):
            solution = self._solver.solve_again(cost, self._time, allowed)

        on_time_s = np.maximum(solution[: self._channels], 0.0) * unit_s
        on_time_s[on_time_s < 1e-9 * unit_s] = 0.0
        return Schedule(on_time_s, duration_s(self._circuit, on_time_s), worth)

    def _fastest(self, rating: Rating, goal: Goal) -> Floats:
        circuit, cells = self._circuit, self._circuit.cells
        size, cell = goal.capacity_ah / mean_of(goal.capacity_ah), np.arange(cells)
        fitting, rows = turns(circuit, cells, 0, self._time, 1.0)
        entries: Entries = [
            *balance(circuit, rating, 0, 0),
            (cell, self._channels + cell, size),
            (cell[1:], self._channels + cell[:-1], -size[:-1]),
            (cell, np.full(cells, self._middle), less_below(size)),
            *fitting,
        ]
        if (
            self._solver.cold
            and circuit.direct
            and circuit.returns_charge
            and cells >= tuning.GUESSED_CELLS
        ):
            self._guess(goal, rows)
        held = less_below(size * goal.soc)
        cost = np.zeros(self._time + 1)
        cost[self._time] = 1.0
        return self._solver.solve(
            cost,
            entries,
            least=np.concatenate([np.zeros(self._channels), -goal.half_width, [-INFINITY, 0.0]]),
            most=np.concatenate(
                [np.full(self._channels, INFINITY), goal.half_width, [INFINITY] * 2]
            ),
            row_least=np.concatenate([held, np.full(rows, -INFINITY)]),
            row_most=np.concatenate([held, np.zeros(rows)]),
        )

    def _guess(self, goal: Goal, rows: int) -> None:
        """Each cell outside the window is brought to its edge, by its own channel."""
        cells, apart = self._circuit.cells, goal.soc - median_of(goal.soc)
        [outside] = (np.abs(apart) > goal.half_width).nonzero()
        low = apart[outside] < 0
        columns = np.full(self._time + 1, Place.LEAST)
        columns[self._channels : self._time] = Place.BASIC
        channels = np.where(low, own_channel(outside, True), own_channel(outside, False))
        columns[channels] = Place.BASIC
        columns[self._channels + outside] = np.where(low, Place.LEAST, Place.MOST)
        places = np.repeat([Place.LEAST, Place.BASIC], [cells, rows])
        work = np.bincount(self._circuit.converter[channels], np.abs(apart[outside]), 1)
        places[cells + work.argmax()] = Place.MOST  # the busiest converter has no time to spare
        self._solver.begin_at(columns, places)


def duration_s(circuit: Circuit, on_time_s: Floats) -> float:
    """How long the busiest converter needs."""
    busiest = largest(np.bincount(circuit.converter, on_time_s)) / circuit.slots
    return float(max(busiest, largest(on_time_s)))
