"""Whether the rows on the two sides of a seam are of one pack."""

from collections.abc import Sequence

import numpy as np

from drivers.arrays import Floats
from service.lab.logfiles.packs.cells import middle_v

_SAME_V = 0.005
ROWS = 500  # on either side, which show how much the cells usually move


def carries_on(before: Sequence[Floats], last: int, after: Sequence[Floats], first: int) -> bool:
    """Whether the cells keep their places about the median, as well as from one row to the next."""
    if len(before) < 2 or len(before) != len(after):
        return False
    left = _offsets_v([cell[max(0, last - ROWS) : last + 1] for cell in before])
    right = _offsets_v([cell[first : first + ROWS] for cell in after])
    usual_v = max(_largest(np.diff(side, axis=0)) for side in (left, right))
    return _largest(right[0] - left[-1]) <= max(_SAME_V, 2 * usual_v)


def _offsets_v(cells: list[Floats]) -> Floats:
    cell_v = np.abs(np.column_stack(cells))
    cell_v[cell_v < 1] = np.nan
    return cell_v - middle_v(cell_v)[:, None]


def _largest(values: Floats) -> float:
    return float(np.nan_to_num(np.abs(values)).max(initial=0))
