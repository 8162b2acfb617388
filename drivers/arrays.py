"""Array types. A pack's cells are rows of arrays, and NaN marks a value that is not known."""

from array import array

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def counters(count: int) -> "array[float]":
    """Zeros to add to one at a time, which numpy is slow at. `np.frombuffer` takes them as is."""
    return array("d", bytes(8 * count))
