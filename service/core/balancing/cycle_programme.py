"""The most charge from a pack that cycles, as a linear programme.

There are three legs: what is left of the present one, then a charge and a discharge that repeat
for ever. In each, the converters have as long as the load takes. A charge ends with no cell past
its top, and a discharge with none past its bottom. The aim is the charge that the discharges give,
less a price on the equalizer's loss.

Charge is in shares of the mean capacity. A cell's *depth* is how far it is below its top.
"""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import mean_of
from service.core import tuning
from service.core.balancing.programme import Schedule, duration_s
from service.core.balancing.solver import INFINITY, Entries, Solver, balance, less_below, turns
from service.core.circuits.circuit import Circuit, Rating

NOW, CHARGE, DISCHARGE = range(3)


@dataclass(frozen=True)
class Cycle:
    depth: Floats  # now
    span: Floats  # from each cell's top to its bottom
    deepest: float  # the mean depth at which the load turns by itself; may be infinite
    charging: bool
    charge_s: float  # the converters' time for each whole capacity that the load moves
    discharge_s: float
    idle_s: float  # and on top of that, in the present leg
    capacity_ah: float
    loss_price: float  # in energy delivered


@dataclass(frozen=True)
class CycleSchedule(Schedule):
    """The on-times are those of the present leg."""

    discharge: float  # what the repeating one gives


class CycleProgramme:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._channels = len(circuit.channels)
        # Columns: each leg's on-times, each leg's load, the depths at the top and at the bottom.
        self._loads = 3 * self._channels
        self._top = self._loads + 3
        self._bottom = self._top + circuit.cells
        self._solver = Solver()

    def solve(self, rating: Rating, cycle: Cycle) -> CycleSchedule:
        circuit, cells, unit_s = self._circuit, self._circuit.cells, 3600 * cycle.capacity_ah
        entries: Entries = []
        row = 3 * cells + 1
        for leg, charging in (NOW, cycle.charging), (CHARGE, True), (DISCHARGE, False):
            leg_s = cycle.charge_s if charging else cycle.discharge_s
            fitting, rows = turns(
                circuit, row, leg * self._channels, self._loads + leg, leg_s / unit_s
            )
            entries += [*self._depths(rating, leg, charging), *fitting]
            row += rows
        cell = np.arange(cells)
        entries.append((np.full(cells, 3 * cells), self._bottom + cell, np.full(cells, 1 / cells)))

        row_least, row_most = np.full(row, -INFINITY), np.zeros(row)
        row_least[: 3 * cells] = 0.0
        row_least[:cells] = row_most[:cells] = -less_below(cycle.depth)
        row_most[3 * cells] = min(cycle.deepest, INFINITY)
        idle = row_most[3 * cells + 1 : 3 * cells + 1 + rows]
        idle[:] = cycle.idle_s / unit_s
        idle[: circuit.converters] *= circuit.slots

        cost = self._cost(rating, cycle)
        most = np.full(len(cost), INFINITY)
        most[self._bottom :] = cycle.span
        solution = self._solver.solve(
            cost,
            entries,
            least=np.zeros(len(cost)),
            most=most,
            row_least=row_least,
            row_most=row_most,
        )
        on_time_s = np.maximum(solution[: self._channels], 0.0) * unit_s
        worth = self._solver.worth(3 * cells + 1, circuit.converters)
        discharge = float(solution[self._loads + DISCHARGE])
        return CycleSchedule(on_time_s, duration_s(circuit, on_time_s), worth, discharge)

    def _depths(self, rating: Rating, leg: int, charging: bool) -> Entries:
        """The depths at a leg's start, plus what the load and the on-times add, end it."""
        first_row, cell = leg * self._circuit.cells, np.arange(self._circuit.cells)
        start, end = (self._bottom, self._top) if charging else (self._top, self._bottom)
        entries = balance(self._circuit, rating, first_row, leg * self._channels)
        load = np.array([-1.0 if charging else 1.0])
        entries.append((np.array([first_row]), np.array([self._loads + leg]), load))
        for first_column, sign in [(end, -1.0)] + [(start, 1.0)] * (leg != NOW):
            entries += [
                (first_row + cell, first_column + cell, np.full(len(cell), sign)),
                (first_row + cell[1:], first_column + cell[:-1], np.full(len(cell) - 1, -sign)),
            ]
        return entries

    def _cost(self, rating: Rating, cycle: Cycle) -> Floats:
        cell_v = rating.source_v / (self._circuit.source.stop - self._circuit.source.start)
        # A little on top of the loss, so that a lossless channel does not run for nothing.
        loss_w = rating.loss_w + tuning.IDLE_LOSS * rating.source_a * rating.source_v
        price = cycle.loss_price * loss_w / (mean_of(cell_v) * self._circuit.cells)
        given = [0.0 if cycle.charging else 1.0, 0.0, tuning.CYCLES_AHEAD]
        depths = np.zeros(2 * self._circuit.cells)
        return np.concatenate(
            [
                price,
                tuning.CYCLES_AHEAD * price,
                tuning.CYCLES_AHEAD * price,
                np.negative(given),
                depths,
            ]
        )
