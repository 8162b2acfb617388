"""Method 1 of Sun et al. 2015: drive each cell in turn to the mean that it finds the pack at."""

from service.balancing.strategies.one_converter import CellByCell
from service.balancing.strategy import View


class MeanDifference(CellByCell):
    _mean_soc = 0.0

    def to_go(self, view: View, cell: int, arriving: bool) -> float:
        if arriving:
            self._mean_soc = float(view.soc.mean())
        return self._mean_soc - float(view.soc[cell])
