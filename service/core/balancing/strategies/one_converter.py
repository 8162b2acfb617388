"""What the rules for a switch matrix with a single converter share."""

from abc import abstractmethod
from dataclasses import dataclass

from drivers.arrays import Floats
from service.core.balancing.settings import BalancingSettings
from service.core.balancing.strategy import Strategy, View
from service.core.circuits.circuit import Circuit, own_channel
from service.core.circuits.switch_matrix import SwitchMatrix
from service.core.jobs import Jobs


class OneConverter(Strategy):
    @classmethod
    def fits(cls, circuit: Circuit) -> bool:
        return isinstance(circuit, SwitchMatrix) and circuit.converters == 1

    @staticmethod
    def soc_per_s(view: View, cell: int, charging: bool) -> float:
        """How fast the converter, flat out, moves a cell against the others."""
        side_a = view.rating.sink_a if charging else view.rating.source_a
        return float(side_a[own_channel(cell, charging)] / (3600 * view.capacity_ah[cell]))

    def only(self, channel: int, level: float = 1.0) -> Floats:
        levels = self.circuit.off()
        levels[channel] = level
        return levels


@dataclass(slots=True)
class Visit:
    cell: int = 0
    charging: bool | None = None  # None between visits
    mean_soc: float = 0.0  # when the visit began


class CellByCell(OneConverter):
    """Visits the cells in order, round and round, and moves each one way until it arrives."""

    memory: Visit

    def __init__(self, circuit: Circuit, settings: BalancingSettings, jobs: Jobs) -> None:
        super().__init__(circuit, settings, jobs)
        self.memory = Visit()

    @abstractmethod
    def to_go(self, view: View, cell: int) -> float:
        """The SOC that this cell should still gain."""

    def levels(self, view: View) -> Floats:
        memory = self.memory
        for _ in range(self.circuit.cells + 1):
            if memory.charging is None:
                memory.mean_soc = float(view.soc.mean())
            to_go = self.to_go(view, memory.cell)
            if memory.charging is None:
                memory.charging = to_go > 0
            step = self.soc_per_s(view, memory.cell, memory.charging) * view.cycle_s
            level = (to_go if memory.charging else -to_go) / step
            if level >= self.circuit.min_level:
                return self.only(own_channel(memory.cell, memory.charging), min(level, 1.0))
            memory.cell, memory.charging = (memory.cell + 1) % self.circuit.cells, None
            if view.on_target:
                break
        return self.circuit.off()

    def finished(self, view: View) -> bool:
        return self.memory.charging is None and view.on_target
