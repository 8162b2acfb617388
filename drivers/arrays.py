"""Array types. A pack's cells are rows of arrays, and NaN marks a value that is not known."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
