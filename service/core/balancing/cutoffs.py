"""A charger and a load turn at a terminal voltage, which a resistive cell reaches at another SOC.

Each cell is set against the median one, whose SOC stands for the voltage. So an error that the
model makes for all cells alike drops out.
"""

from dataclasses import replace

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import median_of, smallest
from service.core.balancing.evidence import evident
from service.core.cells.model import CellModel
from service.core.estimation.interface import Health
from service.core.estimation.surprises import LEAST_RESISTANCE
from service.core.safety.headroom import DOUBTED_OHM, Headroom

FARTHEST_SOC = 0.12
KNEE_SOC = 0.03  # the same for a plateau, on which a few millivolts would put an end anywhere
USUAL_SPREAD = 0.1  # of resistance; less is lost in what the model misses near an end
STRING_SHARE = 0.03  # of the load; with none, the next lowest cell would bar feeding the lowest
_GRID = np.linspace(0, 1, 201)


class Terminals:
    """The cells' voltages under a steady current."""

    def __init__(self, model: CellModel, health: Health, current_a: float) -> None:
        circuit = model.at(_GRID, np.nan)
        self._farthest = KNEE_SOC if model.has_plateau else FARTHEST_SOC
        slow_ohm = circuit.r1_ohm + circuit.r2_ohm
        ohm = circuit.r0_ohm + slow_ohm
        # A steady load shows only the sum of the two kinds, which the filter may split wrongly.
        slow = median_of(slow_ohm / ohm)
        factor = (1 - slow) * health.resistance + slow * health.polarisation
        doubt = np.maximum(health.resistance_sigma, USUAL_SPREAD)
        factor = evident(np.maximum(factor, LEAST_RESISTANCE), doubt)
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


def above_lowest(headroom: Headroom, cell_v: Floats, ohm: Floats, load_a: float) -> Headroom:
    """A cell that is pulled below the lowest trips the load's cut-off early."""
    room_a = (cell_v - smallest(cell_v)) / np.maximum(DOUBTED_OHM * ohm, 1e-6)
    room_a += STRING_SHARE * abs(load_a)
    return replace(headroom, discharge_a=np.minimum(headroom.discharge_a, room_a))
