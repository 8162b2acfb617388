"""The fastest schedule for any circuit, as a linear programme.

With on-times t >= 0, minimise T such that each converter's on-times fit in T and every final
SOC lies in one window of the target width. Among equally fast schedules, lose the least.

Each cell's charge balance is written less that of the cell below. A channel drives runs of
cells, so its column then has at most four entries however long the runs are.
"""

import contextlib
from dataclasses import dataclass

import highspy
import numpy as np

from drivers.arrays import Floats, Ints
from service.circuits.circuit import Circuit, Rating

INFINITY = highspy.kHighsInf
OPTIONS: dict[str, bool | str | int] = {"output_flag": False, "presolve": "off", "threads": 1}


class NoScheduleError(Exception):
    """The channels that can run now cannot bring this pack inside the target."""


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
    """Keeps the last basis, so that planning again after a small change takes few pivots."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._channels = len(circuit.channels)
        # Columns: on-times, each cell's final distance from the middle, the middle, T.
        self._middle = self._channels + circuit.cells
        self._time = self._middle + 1
        self._basis: highspy.HighsBasis | None = None
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in OPTIONS.items():
            self._highs.setOptionValue(option, value)

    def solve(self, rating: Rating, goal: Goal) -> Schedule:
        # Time is counted in what one ampere needs for a mean cell, which keeps entries near 1.
        unit_s = 3600 * float(goal.capacity_ah.mean())
        self._load(rating, goal)
        if self._basis is not None:
            self._highs.setBasis(self._basis)
        solution = self._run()
        self._basis = self._highs.getBasis()
        turns = slice(self._circuit.cells, self._circuit.cells + self._circuit.converters)
        worth = np.abs(self._highs.getSolution().row_dual[turns]).round(9)

        # A little on top of the loss, so that a lossless channel does not run for nothing.
        cost = np.zeros(self._time + 1)
        cost[: self._channels] = rating.loss_w + 1e-3 * rating.source_a * rating.source_v
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        allowed = max(solution[self._time] * goal.slack, goal.allowed_s / unit_s)
        self._highs.changeColBounds(self._time, 0.0, allowed)
        # With no slack, rounding can defeat this stage. The fastest schedule then stands.
        with contextlib.suppress(NoScheduleError):
            solution = self._run()

        on_time_s = np.maximum(solution[: self._channels], 0.0) * unit_s
        on_time_s[on_time_s < 1e-9 * unit_s] = 0.0
        return Schedule(on_time_s, duration_s(self._circuit, on_time_s), worth)

    def _run(self) -> Floats:
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._basis = None
            raise NoScheduleError(self._highs.modelStatusToString(self._highs.getModelStatus()))
        return np.array(self._highs.getSolution().col_value)

    def _load(self, rating: Rating, goal: Goal) -> None:
        size = goal.capacity_ah / goal.capacity_ah.mean()
        columns, cells = self._time + 1, self._circuit.cells
        start, row, value = _by_column(self._entries(rating, size), columns)
        turns = int(row.max()) + 1 - cells
        held = np.diff(size * goal.soc, prepend=0.0)
        cost = np.zeros(columns)
        cost[self._time] = 1.0
        self._highs.passModel(
            columns,
            cells + turns,
            len(value),
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            cost,
            np.concatenate([np.zeros(self._channels), -goal.half_width, [-INFINITY, 0.0]]),
            np.concatenate([np.full(self._channels, INFINITY), goal.half_width, [INFINITY] * 2]),
            np.concatenate([held, np.full(turns, -INFINITY)]),
            np.concatenate([held, np.zeros(turns)]),
            start.astype(np.int32),
            row.astype(np.int32),
            value,
            np.zeros(columns, dtype=np.int32),
        )

    def _entries(self, rating: Rating, size: Floats) -> list[tuple[Ints, Ints, Floats]]:
        """The matrix as (rows, columns, values). Row i < cells is cell i's balance."""
        circuit, cells = self._circuit, self._circuit.cells
        cell, channel = np.arange(cells), np.arange(self._channels)

        def balance(rows: Ints, columns: Ints, values: Floats) -> tuple[Ints, Ints, Floats]:
            inside = rows < cells
            return rows[inside], columns[inside], values[inside]

        def fit_in_time(first_row: int, owner: Ints, slots: int) -> list[tuple[Ints, Ints, Floats]]:
            rows = first_row + np.arange(owner.max() + 1)
            return [
                (first_row + owner, channel, np.ones(self._channels)),
                (rows, np.full(len(rows), self._time), np.full(len(rows), -float(slots))),
            ]

        entries = [
            balance(circuit.source.start, channel, rating.source_a),
            balance(circuit.source.stop, channel, -rating.source_a),
            balance(circuit.sink.start, channel, -rating.sink_a),
            balance(circuit.sink.stop, channel, rating.sink_a),
            balance(cell, self._channels + cell, size),
            balance(cell + 1, self._channels + cell, -size),
            balance(cell, np.full(cells, self._middle), np.diff(size, prepend=0.0)),
            *fit_in_time(cells, circuit.converter, circuit.slots),
        ]
        if circuit.slots > 1:
            entries += fit_in_time(cells + circuit.converters, channel, 1)
        return entries


def _by_column(entries: list[tuple[Ints, Ints, Floats]], columns: int) -> tuple[Ints, Ints, Floats]:
    """Compressed columns, with entries that share a place added up."""
    row, column, value = (np.concatenate(part) for part in zip(*entries, strict=True))
    rows = int(row.max()) + 1
    places, owner = np.unique(column * rows + row, return_inverse=True)
    start = np.searchsorted(places, np.arange(columns) * rows)
    return start, places % rows, np.bincount(owner, value).astype(np.float64)


def duration_s(circuit: Circuit, on_time_s: Floats) -> float:
    """How long the busiest converter needs."""
    busiest = np.bincount(circuit.converter, on_time_s).max() / circuit.slots
    return float(max(busiest, on_time_s.max()))
