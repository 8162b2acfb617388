"""What the linear programmes share: the solver, and a circuit's rows.

Each cell's charge balance is written less that of the cell below. A channel drives runs of cells,
so its column then has at most four entries however long the runs are.
"""

import weakref
from contextlib import suppress
from enum import IntEnum

import highspy
import numpy as np

from drivers.arrays import Floats, Ints
from drivers.reductions import largest
from service.core.circuits.circuit import Circuit, Rating

INFINITY = highspy.kHighsInf
OPTIONS: dict[str, bool | str | int] = {
    "output_flag": False,
    "presolve": "off",
    "threads": 1,
    "simplex_dual_edge_weight_strategy": 1,  # Devex takes as few pivots here, and each costs less
}

Entries = list[tuple[Ints, Ints, Floats]]  # rows, columns and values


class Place(IntEnum):
    LEAST = 0
    BASIC = 1
    MOST = 2


_Status = highspy.HighsBasisStatus
STATUSES = np.array([_Status.kLower, _Status.kBasic, _Status.kUpper], dtype=object)


class NoScheduleError(Exception):
    """The channels that can run now cannot bring this pack inside the target."""


def balance(circuit: Circuit, rating: Rating, first_row: int, first_column: int) -> Entries:
    """A row for each cell: the charge that the on-times take out of it."""
    source, sink = circuit.source, circuit.sink
    cell = np.concatenate([source.start, source.stop, sink.start, sink.stop])
    amperes = np.concatenate([rating.source_a, -rating.source_a, -rating.sink_a, rating.sink_a])
    [inside] = (cell < circuit.cells).nonzero()
    channel = inside % len(circuit.channels)
    return [(first_row + cell[inside], first_column + channel, amperes[inside])]


def less_below(per_cell: Floats) -> Floats:
    """As a row has it."""
    steps = per_cell.copy()
    steps[1:] -= per_cell[:-1]
    return steps


def turns(
    circuit: Circuit, first_row: int, first_column: int, time_column: int, time_per_unit: float
) -> tuple[Entries, int]:
    """Rows that stay below 0 if the on-times fit in the time, converters first, and their count."""
    channel = np.arange(len(circuit.channels))
    owners = [(circuit.converter, circuit.slots)] + [(channel, 1)] * (circuit.slots > 1)
    entries: Entries = []
    count = 0
    for owner, slots in owners:
        rows = first_row + count + np.arange(int(largest(owner)) + 1)
        entries += [
            (rows[owner], first_column + channel, np.ones(len(channel))),
            (rows, np.full(len(rows), time_column), np.full(len(rows), -slots * time_per_unit)),
        ]
        count += len(rows)
    return entries, count


# A new one costs a quarter of a small plan, and a used one forgets all with the next model.
_spare: list[highspy.Highs] = []


def _borrow() -> highspy.Highs:
    with suppress(IndexError):
        return _spare.pop()
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in OPTIONS.items():
        highs.setOptionValue(option, value)
    return highs


class Solver:
    """Keeps the last basis, so that planning again after a small change takes few pivots."""

    def __init__(self) -> None:
        self._basis: highspy.HighsBasis | None = None
        self._highs = _borrow()
        weakref.finalize(self, _spare.append, self._highs)

    @property
    def cold(self) -> bool:
        return self._basis is None

    def begin_at(self, columns: Ints, rows: Ints) -> None:
        """A guess at the basis, with a `Place` by column and row. A poor one only costs time."""
        basis = self._basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = STATUSES[columns].tolist(), STATUSES[rows].tolist()
        basis.valid, basis.alien = True, False

    def solve(
        self,
        cost: Floats,
        entries: Entries,
        *,
        least: Floats,
        most: Floats,
        row_least: Floats,
        row_most: Floats,
    ) -> Floats:
        """Raises NoScheduleError."""
        start, row, value = _by_column(entries, len(cost))
        self._highs.passModel(
            len(cost),
            len(row_least),
            len(value),
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            cost,
            least,
            most,
            row_least,
            row_most,
            start.astype(np.int32),
            row.astype(np.int32),
            value,
            np.zeros(len(cost), dtype=np.int32),
        )
        if self._basis is not None:
            self._highs.setBasis(self._basis)
        solution = self._run()
        self._basis = self._highs.getBasis()
        return solution

    def solve_again(self, cost: Floats, column: int, most: float) -> Floats:
        """With another cost, and one column held between 0 and `most`."""
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        self._highs.changeColBounds(column, 0.0, most)
        return self._run()

    def worth(self, first_row: int, count: int) -> Floats:
        """What one more unit in each of these rows would save."""
        duals = self._highs.getSolution().row_dual[first_row : first_row + count]
        worth: Floats = np.abs(duals).round(9)
        return worth

    def _run(self) -> Floats:
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._basis = None
            raise NoScheduleError(self._highs.modelStatusToString(self._highs.getModelStatus()))
        return np.array(self._highs.getSolution().col_value)


def _by_column(entries: Entries, columns: int) -> tuple[Ints, Ints, Floats]:
    """Compressed columns, with entries that share a place added up."""
    row, column, value = (np.concatenate(part) for part in zip(*entries, strict=True))
    rows = int(largest(row)) + 1
    place = column * rows + row
    order = place.argsort(kind="stable")  # the quickest on runs that are already in order
    place, first = place[order], np.ones(len(place), bool)
    np.not_equal(place[1:], place[:-1], out=first[1:])
    [kept] = first.nonzero()
    start = place[kept].searchsorted(np.arange(columns) * rows)
    return start, row[order[kept]], np.add.reduceat(value[order], kept)
