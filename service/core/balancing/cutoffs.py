"""A charger and a load turn at a terminal voltage, which a resistive cell reaches at another SOC.

Each cell is set against the median one, whose SOC stands for the voltage. So an error that the
model makes for all cells alike drops out.
"""

from dataclasses import replace

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import largest, median_of, smallest
from service.core import tuning
from service.core.balancing.evidence import evident
from service.core.cells.model import PLATEAU_SOC, CellModel
from service.core.estimation.interface import Health
from service.core.safety.headroom import Headroom

_GRID = np.linspace(0, 1, 201)


class Terminals:
    """The cells' voltages under a steady current."""

    def __init__(self, model: CellModel, health: Health, current_a: float) -> None:
        circuit = model.at(_GRID, np.nan)
        # On a plateau, a few millivolts would put an end anywhere.
        self._farthest = PLATEAU_SOC if model.has_plateau else tuning.CUTOFF_SOC
        slow_ohm = circuit.r1_ohm + circuit.r2_ohm
        ohm = circuit.r0_ohm + slow_ohm
        # A steady load shows only the sum of the two kinds, which the filter may split wrongly.
        slow = median_of(slow_ohm / ohm)
        factor = (1 - slow) * health.resistance + slow * health.polarisation
        error = np.maximum(health.resistance_sigma, tuning.RESISTIVE_SHARE)
        factor = evident(np.maximum(factor, tuning.LEAST_OHMICS), error)
        self._excess, self._drop_v = factor - median_of(factor), current_a * ohm
        self._usual_v = np.maximum.accumulate(circuit.ocv_v + median_of(factor) * self._drop_v)
        self._usual_v += 1e-6 * _GRID  # so that it can be inverted

    def shown_soc(self, soc: Floats) -> Floats:
        """The SOC at which the median cell would show each cell's voltage."""
        within = soc.clip(0, 1)
        cell_v = np.interp(within, _GRID, self._usual_v)
        cell_v += self._excess * np.interp(within, _GRID, self._drop_v)
        shift = np.interp(cell_v, self._usual_v, _GRID) - within
        shown: Floats = soc + shift.clip(-self._farthest, self._farthest)
        return shown

    def shift(self, soc: float) -> Floats:
        """By how much each cell's SOC is higher when it shows what the median one does at `soc`."""
        [near] = (np.abs(_GRID - soc) <= self._farthest).nonzero()
        cell_v = self._usual_v[near] + np.outer(self._excess, self._drop_v[near])
        cell_v = np.maximum.accumulate(cell_v, axis=1)
        below = (np.interp(soc, _GRID, self._usual_v) - cell_v[:, :-1]) / (np.diff(cell_v) + 1e-12)
        shift: Floats = _GRID[near[0]] + _GRID[1] * below.clip(0, 1).sum(axis=1) - soc
        return shift


def below_highest(headroom: Headroom, cell_v: Floats, ohm: Floats, charger_a: float) -> Headroom:
    """A cell that is lifted past the highest throttles the charger, which then ends early."""
    room_a = (largest(cell_v) - cell_v) / np.maximum(tuning.COLD_OHMICS * ohm, 1e-6)
    # With no allowance, the next highest cell would bar draining the highest into the string.
    room_a += tuning.THROTTLED_SHARE * charger_a
    return replace(headroom, charge_a=np.minimum(headroom.charge_a, room_a))


def above_lowest(headroom: Headroom, cell_v: Floats, ohm: Floats, load_a: float) -> Headroom:
    """A cell that is pulled below the lowest trips the load's cut-off early."""
    room_a = (cell_v - smallest(cell_v)) / np.maximum(tuning.COLD_OHMICS * ohm, 1e-6)
    room_a += tuning.STRING_SHARE * abs(load_a)
    return replace(headroom, discharge_a=np.minimum(headroom.discharge_a, room_a))
