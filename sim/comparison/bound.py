"""The most that one discharge can give under any strategy, from the plant's truth.

Every doubt goes to the strategy. Each cell starts as full as the charger could leave it, and ends
as empty as the load could take it. The converters work through the rest and the discharge, and lose
no charge. Only their currents and their taking turns hold them back.
"""

import copy

import numpy as np

from drivers.arrays import Floats
from service.core.balancing.solver import INFINITY, NoScheduleError, Solver, turns
from service.core.circuits.circuit import Circuit
from sim.plant.cells import CircuitCells
from sim.plant.loads import Cycling, Solar
from sim.plant.plant import Plant

STEP_SOC = 0.0005
SETTLING_SOC = 0.05


def bounds_pct(plant: Plant, count: int) -> list[float] | None:
    """For the first discharges of a plant that has yet to run. None if there is no bound."""
    cells, (shape, *others) = plant.pack.cells, plant.scenario.load
    # Other loads could add any charge, and an electrochemical cell cannot be set past full.
    if others or not isinstance(shape, Cycling | Solar) or not isinstance(cells, CircuitCells):
        return None
    if plant.pack.bms or any(fault.kind == "cell-replaced" for fault in plant.scenario.fault):
        return None  # each can add charge or capacity that the equalizer did not
    try:
        most_as = [_most_as(plant, cells, shape)] * count
    except NoScheduleError:  # the charger stops short of where the load does
        return None
    if isinstance(shape, Solar):
        most_as = [min(m, shape.discharge_a * shape.load_s(n)) for n, m in enumerate(most_as, 1)]
    return [float(charge_as / (36 * cells.capacity_ah.mean())) for charge_as in most_as]


def _most_as(plant: Plant, cells: CircuitCells, shape: Cycling | Solar) -> float:
    circuit = plant.scenario.design.circuit
    full_as, load_a = 3600 * cells.capacity_ah, shape.discharge_a
    gained_a, drawn_a = _channels_a(plant, shape)
    feed_a, drain_a = _together_a(circuit, gained_a), _together_a(circuit, drawn_a)

    # Draining a cell hides it from the charger, and feeding one hides it from the load. Both
    # notice their ends up to a step late.
    late_s = plant.longest_step_s
    late = (shape.charge_a + feed_a) * late_s / full_as
    top = np.minimum(_crossing(cells, drain_a, shape.top_v, -1.0) + STEP_SOC, 1.0) + late
    bottom = np.zeros(circuit.cells)
    if feed_a < load_a:
        bottom = np.maximum(_crossing(cells, load_a - feed_a, shape.bottom_v, 1.0), 0.0)
    if isinstance(shape, Solar):
        rest_s, top_mean, bottom_mean = shape.day_s, np.inf, 0.0
    else:
        rest_s, bottom_mean = shape.rest_s, shape.bottom_soc_pct / 100
        top_mean = max(shape.top_soc_pct / 100 + late.mean(), cells.soc.mean())
    rest_s += shape.start_s + late_s

    # Columns: the on-times, the discharge's length, and each cell's SOC before the rest.
    # Rows: each cell's SOC at the end, their mean, the mean before, and the converters' turns.
    count, length = gained_a.shape
    ends = np.column_stack([gained_a / full_as[:, None], -load_a / full_as, np.eye(count)])
    before = np.concatenate([np.zeros(length + 1), np.full(count, 1 / count)])
    matrix = np.vstack([ends, ends.mean(axis=0), before])
    matrix[:, : length + 1] *= (unit_s := full_as.mean() / load_a)
    row, column = np.nonzero(matrix)
    fitting, rows = turns(circuit, len(matrix), 0, length, 1.0)
    spare = np.full(rows, rest_s / unit_s)
    spare[: circuit.converters] *= circuit.slots
    cost = np.zeros(len(before))
    cost[length] = -1.0
    solution = Solver().solve(
        cost,
        [(row, column, matrix[row, column]), *fitting],
        least=np.zeros(len(cost)),
        most=np.concatenate([np.full(length + 1, INFINITY), np.maximum(top, cells.soc)]),
        row_least=np.concatenate([bottom, [bottom_mean], np.full(rows + 1, -INFINITY)]),
        row_most=np.concatenate([np.full(count + 1, INFINITY), [top_mean], spare]),
    )
    return float(load_a * (solution[length] * unit_s + late_s))


def _channels_a(plant: Plant, shape: Cycling | Solar) -> tuple[Floats, Floats]:
    """By cell and channel, flat out: the net current in with no loss, and the real one drawn."""
    circuit = plant.scenario.design.circuit
    ratings = [circuit.rating(np.full(circuit.cells, v)) for v in (shape.bottom_v, shape.top_v)]
    strongest = 1 / (1 - plant.scenario.plant.tolerance_pct / 100)
    cell = np.arange(circuit.cells)[:, None]
    source, sink = ((s.start <= cell) & (cell < s.stop) for s in (circuit.source, circuit.sink))
    sink_a = strongest * np.max([rating.sink_a for rating in ratings], axis=0)
    source_a = strongest * np.max([rating.source_a for rating in ratings], axis=0)
    return sink_a * (sink - source * sink.sum(axis=0) / source.sum(axis=0)), source_a * source


def _together_a(circuit: Circuit, current_a: Floats) -> float:
    """The most in any one cell, with every converter on its best channel for that cell."""
    best_a = np.zeros((circuit.converters, circuit.cells))
    np.maximum.at(best_a, circuit.converter, current_a.T)
    return float(best_a.sum(axis=0).max())


def _crossing(cells: CircuitCells, discharge_a: float, volts: float, hysteresis: float) -> Floats:
    """Each cell's SOC, at most a step after a steady discharge has brought it to this voltage."""
    cells = copy.deepcopy(cells)
    cells.soc[:], cells.hysteresis[:] = 1 + SETTLING_SOC, hysteresis
    current_a = np.full(len(cells.soc), -discharge_a)
    step_s = STEP_SOC * 3600 * float(cells.capacity_ah.min()) / discharge_a
    found = np.full(len(cells.soc), np.nan)
    while np.isnan(found).any():
        cells.step(current_a, step_s)
        there = (cells.voltage_v(current_a) <= volts) | (cells.soc <= 0)
        found = np.where(np.isnan(found) & there, cells.soc, found)
    return found
