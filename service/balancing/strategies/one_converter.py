"""What the rules for a switch matrix with a single converter share."""

from abc import abstractmethod
from concurrent.futures import Executor

from drivers.arrays import Floats
from service.balancing.settings import BalancingSettings
from service.balancing.strategy import Strategy, View
from service.circuits.circuit import Circuit
from service.circuits.switch_matrix import SwitchMatrix


class OneConverter(Strategy):
    @classmethod
    def fits(cls, circuit: Circuit) -> bool:
        return isinstance(circuit, SwitchMatrix) and circuit.converters == 1

    @staticmethod
    def soc_per_s(view: View, cell: int, charging: bool) -> float:
        """How fast the converter, flat out, moves a cell against the others."""
        side_a = view.rating.sink_a if charging else view.rating.source_a
        return float(side_a[SwitchMatrix.channel(cell, charging)] / (3600 * view.capacity_ah[cell]))

    def only(self, channel: int, level: float = 1.0) -> Floats:
        levels = self.circuit.off()
        levels[channel] = level
        return levels


class CellByCell(OneConverter):
    """Visits the cells in order, round and round, and moves each one way until it arrives."""

    def __init__(self, circuit: Circuit, settings: BalancingSettings, background: Executor) -> None:
        super().__init__(circuit, settings, background)
        self._cell = 0
        self._charging: bool | None = None  # None between visits

    @abstractmethod
    def to_go(self, view: View, cell: int, arriving: bool) -> float:
        """The SOC that this cell should still gain. `arriving` marks a visit's first call."""

    def levels(self, view: View) -> Floats:
        for _ in range(self.circuit.cells + 1):
            to_go = self.to_go(view, self._cell, arriving=self._charging is None)
            if self._charging is None:
                self._charging = to_go > 0
            step = self.soc_per_s(view, self._cell, self._charging) * view.cycle_s
            level = (to_go if self._charging else -to_go) / step
            if level >= self.circuit.min_level:
                return self.only(SwitchMatrix.channel(self._cell, self._charging), min(level, 1.0))
            self._cell, self._charging = (self._cell + 1) % self.circuit.cells, None
            if view.on_target:
                break
        return self.circuit.off()

    def finished(self, view: View) -> bool:
        return self._charging is None and view.on_target
