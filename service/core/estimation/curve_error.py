"""How a sloping OCV curve may differ, for all cells alike, from the one in the model.

Its middle may lie to one side, which moves the level. It may be steeper or flatter, which scales
every difference that was read off it. Neither can be seen from one place on the curve, so no
filter state could learn them. A plateau is the same in every batch.
"""

from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import median_of
from service.core import tuning
from service.core.cells.model import CellModel


@dataclass(slots=True)
class CurveError:
    skew: float  # the sigma that it adds to the level
    read_off: Floats  # each cell's first distance from the median one, until the curve is proven

    @classmethod
    def blank(cls, cells: int, model: CellModel, skew: float | None = None) -> "CurveError":
        """`skew` is given if the SOCs do not come from the curve."""
        # One cell cannot prove its model. A family or a learnt model carries its own error.
        unproven = tuning.UNPROVEN_SOC if cells > 1 else tuning.SKEW_SOC
        unproven *= not (model.has_plateau or model.coverage)
        return cls(unproven if skew is None else skew, np.zeros(cells))

    @property
    def misread(self) -> Floats:
        """What a wrong slope may have added to each of those distances."""
        return tuning.MODEL_ERROR * self.read_off

    def note_placed(self, model: CellModel, soc: Floats, cells: Bools) -> None:
        if not (model.has_plateau or model.learnt):
            self.read_off = np.where(cells, soc - median_of(soc), self.read_off)

    def follow(self, level: float, proven: bool) -> None:
        """Empty and full are where the model has them, so a visit near either narrows the skew."""
        level = min(max(level, 0.0), 1.0)
        self.skew = min(self.skew, tuning.END_SKEW * level * (1 - level) * (1 if proven else 3))
        if proven:
            self.skew, self.read_off = min(self.skew, tuning.SKEW_SOC), 0 * self.read_off

    def bias(self, soc: Floats) -> Floats:
        """The voltages correct it as the cells come together."""
        return np.minimum(np.abs(self.misread), tuning.MODEL_ERROR * np.abs(soc - median_of(soc)))
