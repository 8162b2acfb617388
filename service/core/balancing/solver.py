"""What the linear programmes share: the solver, and a circuit's rows.

Each cell's charge balance is written less that of the cell below. A channel drives runs of cells,
so its column then has at most four entries however long the runs are.
"""

import highspy
import numpy as np

from drivers.arrays import Floats, Ints
from service.core.circuits.circuit import Circuit, Rating

INFINITY = highspy.kHighsInf
OPTIONS: dict[str, bool | str | int] = {"output_flag": False, "presolve": "off", "threads": 1}

Entries = list[tuple[Ints, Ints, Floats]]  # rows, columns and values


class NoScheduleError(Exception):
    """The channels that can run now cannot bring this pack inside the target."""


def balance(circuit: Circuit, rating: Rating, first_row: int, first_column: int) -> Entries:
    """A row for each cell: the charge that the on-times take out of it."""
    columns = first_column + np.arange(len(circuit.channels))
    edges = (
        (circuit.source.start, rating.source_a),
        (circuit.source.stop, -rating.source_a),
        (circuit.sink.start, -rating.sink_a),
        (circuit.sink.stop, rating.sink_a),
    )
    inside = [(cell, amperes, cell < circuit.cells) for cell, amperes in edges]
    return [(first_row + cell[ok], columns[ok], amperes[ok]) for cell, amperes, ok in inside]


def turns(
    circuit: Circuit, first_row: int, first_column: int, time_column: int, time_per_unit: float
) -> tuple[Entries, int]:
    """Rows that stay below 0 if the on-times fit in the time, converters first, and their count."""
    channel = np.arange(len(circuit.channels))
    owners = [(circuit.converter, circuit.slots)] + [(channel, 1)] * (circuit.slots > 1)
    entries: Entries = []
    count = 0
    for owner, slots in owners:
        rows = first_row + count + np.arange(owner.max() + 1)
        entries += [
            (rows[owner], first_column + channel, np.ones(len(channel))),
            (rows, np.full(len(rows), time_column), np.full(len(rows), -slots * time_per_unit)),
        ]
        count += len(rows)
    return entries, count


class Solver:
    """Keeps the last basis, so that planning again after a small change takes few pivots."""

    def __init__(self) -> None:
        self._basis: highspy.HighsBasis | None = None
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in OPTIONS.items():
            self._highs.setOptionValue(option, value)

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
    rows = int(row.max()) + 1
    places, owner = np.unique(column * rows + row, return_inverse=True)
    start = np.searchsorted(places, np.arange(columns) * rows)
    return start, places % rows, np.bincount(owner, value).astype(np.float64)
