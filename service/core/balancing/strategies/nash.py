"""Wang et al. 2019: the Nash equilibrium of the multi-inductor circuit."""

import numpy as np

from drivers.arrays import Floats
from service.core.balancing.strategy import Strategy, View
from service.core.circuits.multi_inductor import MultiInductor


def equilibrium(soc: Floats) -> tuple[Floats, Floats]:
    """The paper's t_A and t_B: the SOC that each source cell gives through each equalizer.

    Only equalizer n changes the step between cells n and n + 1, as the others move both alike.
    So K T = dS falls apart into N - 1 equations of one unknown each.
    """
    step = soc[:-1] - soc[1:]
    below = np.arange(1, len(soc)) / len(soc)
    return np.maximum(step, 0.0) * (1 - below), np.maximum(-step, 0.0) * below


class Nash(Strategy):
    """Sets mean currents in proportion to T, so that every cell goes straight to its end.

    Equation 24 sets duties in proportion instead, which stalls: charge goes with duty squared.
    """

    circuits = (MultiInductor,)

    def levels(self, view: View) -> Floats:
        given_soc = np.column_stack(equilibrium(view.soc)).ravel()
        given_as = 3600 * given_soc * self.circuit.source.mean(view.capacity_ah)
        self.remaining_s = given_as / view.rating.source_a
        return self.remaining_s / max(float(self.remaining_s.max()), view.cycle_s)
