"""How much of a difference between cells may be acted on."""

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import largest


def evident(values: Floats, doubt: Floats) -> Floats:
    """Each value drawn toward the median: all the way within its doubt, and hardly if far past it.

    A proven gap between two cells is no reason to move a third whose place is a guess.
    """
    if largest(doubt) <= 0:
        return values
    middle = np.sort(values)[len(values) // 2]
    apart = values - middle
    kept = np.maximum(1 - np.maximum(doubt, 0) ** 2 / (apart**2 + 1e-12), 0.0)
    drawn: Floats = middle + apart * kept
    return drawn
