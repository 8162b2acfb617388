"""Zhang et al. 2015: a PI controller on each cell's voltage above its module's mean.

It lowers the switching frequency from the dynamic balanced point, which raises the current.
"""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.strategy import Strategy, View
from service.core.circuits.buck_boost import BuckBoost
from service.core.circuits.circuit import Circuit
from service.core.jobs import Jobs

STOP_V = 0.005
DESIGN_V = 3.65
DESIGN_SHARE = 3 / 5  # the paper designs for 3 A with a limit of 5 A

# The paper gives none of these; they are ours. The controller works on the frequency's logarithm.
REFERENCE_V = 0.001
GAIN_PER_V, GAIN_PER_V_S = 30.0, 3.0
LEAST, MOST = -2.5, 0.0  # of the integral term
HOLD_S = 300.0  # voltages rebound for minutes, so the stop rule must hold for that long


def design_hertz(circuit: BuckBoost) -> Floats:
    """Equation 20: for each channel of a module, the frequency that gives the design current."""
    size = circuit.module_cells
    source_v = circuit.source.total(np.full(circuit.cells, DESIGN_V))
    fed = circuit.sink.stop - circuit.sink.start
    # Equation 19 counts the inductor's current both while it fills and while it empties.
    inductor_ampere_hertz = circuit.ampere_hertz(source_v) * (1 + 1 / fed)
    hertz: Floats = inductor_ampere_hertz[:size] / (DESIGN_SHARE * circuit.settings.mean_a)
    return hertz


@dataclass(slots=True)
class BalancedPointMemory:
    integral: Floats
    close_since_s: float = np.inf


class BalancedPoint(Strategy):
    circuits = (BuckBoost,)
    circuit: BuckBoost
    memory: BalancedPointMemory

    def __init__(self, circuit: Circuit, settings: BalancingSettings, jobs: Jobs) -> None:
        super().__init__(circuit, settings, jobs)
        self._balanced_hz = float(design_hertz(self.circuit).mean())
        self.memory = BalancedPointMemory(circuit.off())

    def levels(self, view: View) -> Floats:
        memory = self.memory
        above_v = self._above_mean_v(view.cell_v)
        close = above_v.max() < STOP_V
        memory.close_since_s = min(memory.close_since_s, view.time_s) if close else np.inf

        error_v = above_v - REFERENCE_V
        memory.integral = (memory.integral + GAIN_PER_V_S * error_v * view.cycle_s).clip(
            LEAST, MOST
        )
        hertz = self._balanced_hz * np.exp(-GAIN_PER_V * error_v - memory.integral)
        mean_a = self.circuit.ampere_hertz(view.rating.source_v) / hertz
        levels = (mean_a / self.circuit.settings.mean_a).clip(self.circuit.min_level, 1.0)
        return np.where(error_v > 0, levels, 0.0)

    def finished(self, view: View) -> bool:
        return view.time_s - self.memory.close_since_s >= HOLD_S

    def _above_mean_v(self, cell_v: Floats) -> Floats:
        """Per channel, in volts a cell: cells against their module, modules against the pack."""
        modules = cell_v.reshape(-1, self.circuit.module_cells)
        module_v = modules.mean(axis=1)
        above_v = np.append(modules - module_v[:, None], module_v - module_v.mean())
        return above_v[: len(self.circuit.channels)]
