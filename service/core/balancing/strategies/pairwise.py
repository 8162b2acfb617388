"""Rules that give each two-way converter a level from the SOC on its two sides.

All four are from Applied Sciences 12, 4893 (2022): its layered control and three baselines.
"""

import numpy as np

from drivers.arrays import Floats
from service.core.balancing.strategy import Strategy, View
from service.core.circuits.circuit import Circuit
from service.core.circuits.inductor_pairs import Adjacent, Tree


def downhill(circuit: Circuit, soc: Floats) -> Floats:
    """Per channel, how far its source's mean SOC is above its sink's; 0 for those uphill."""
    return np.maximum(circuit.source.mean(soc) - circuit.sink.mean(soc), 0.0)


class Layered(Strategy):
    """Equation 15, from the root down. Each layer gets the current that those above it left.

    Each step has one variable and a convex cost, so its optimum needs no swarm: it is the level
    that makes the two sides meet, cut back to what the limits allow.
    """

    circuits = (Tree,)

    def levels(self, view: View) -> Floats:
        circuit, per_as = self.circuit, 1 / (3600 * view.capacity_ah)
        closing_per_s = view.rating.source_a * circuit.source.mean(per_as)
        closing_per_s += view.rating.sink_a * circuit.sink.mean(per_as)
        # Boards report a cycle late, so a step of one cycle would overshoot.
        step_s = 3 * view.cycle_s
        wanted = np.minimum(downhill(circuit, view.soc) / (closing_per_s * step_s), 1.0)
        return view.headroom.allot(circuit, view.rating, wanted, range(len(wanted)))


class Unconstrained(Strategy):
    """Every converter flat out towards its emptier side."""

    circuits = (Tree, Adjacent)
    LEVEL_WITHIN = 0.001  # else two level sides would pass charge to and fro for ever

    def levels(self, view: View) -> Floats:
        return (downhill(self.circuit, view.soc) > self.LEVEL_WITHIN).astype(np.float64)


class SocDifference(Strategy):
    """Peak current in proportion to the difference. The paper gives no gain; this one is ours."""

    circuits = (Adjacent,)
    FLAT_OUT_AT = 0.01

    def levels(self, view: View) -> Floats:
        return np.minimum(downhill(self.circuit, view.soc) / self.FLAT_OUT_AT, 1.0) ** 2


class Fuzzy(Strategy):
    """Triangular sets and a weighted mean of rules. The paper gives none; these are ours."""

    circuits = (Adjacent,)
    DIFFERENCE = (0.0, 0.004, 0.02)  # none, small, large
    MEAN_SOC = (0.1, 0.5, 0.9)  # low, middle, high
    PEAK = ((0.0, 0.0, 0.0), (0.4, 0.6, 0.4), (0.8, 1.0, 0.8))  # [difference][mean SOC]

    def levels(self, view: View) -> Floats:
        mean_soc = (self.circuit.source.mean(view.soc) + self.circuit.sink.mean(view.soc)) / 2
        by_difference = _memberships(downhill(self.circuit, view.soc), self.DIFFERENCE)
        by_soc = _memberships(mean_soc, self.MEAN_SOC)
        peak: Floats = np.einsum("dc,ds,sc->c", by_difference, np.array(self.PEAK), by_soc)
        return peak**2


def _memberships(values: Floats, centres: tuple[float, ...]) -> Floats:
    return np.array([np.interp(values, centres, one) for one in np.eye(len(centres))])
