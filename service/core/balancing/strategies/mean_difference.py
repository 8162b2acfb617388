"""Method 1 of Sun et al. 2015: drive each cell in turn to the mean that it finds the pack at."""

from service.core.balancing.strategies.one_converter import CellByCell
from service.core.balancing.strategy import View


class MeanDifference(CellByCell):
    def to_go(self, view: View, cell: int) -> float:
        return self.memory.mean_soc - float(view.soc[cell])
