"""The conventional method of Nguyen, La and Choi, for a converter that works one way only."""

from service.core.balancing.strategies.one_converter import CellByCell
from service.core.balancing.strategy import View


class OneWay(CellByCell):
    """Raises each cell to the highest, or lowers each to the lowest."""

    def to_go(self, view: View, cell: int) -> float:
        raising = self.settings.one_way == "string-to-cell"
        return float((view.soc.max() if raising else view.soc.min()) - view.soc[cell])
