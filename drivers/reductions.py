"""Reductions over a whole array, with numpy's results, NaN included.

At a pack's size, numpy's own spend far longer on their options than on the numbers. These take
from a third to a tenth of the time, and a cycle makes over a hundred such calls.
"""

import math

import numpy as np

from drivers.arrays import Bools, Floats, Ints


def largest(values: Floats | Ints) -> float:
    return values.item(values.argmax())


def smallest(values: Floats | Ints) -> float:
    return values.item(values.argmin())


def mean_of(values: Floats) -> float:
    return float(np.add.reduce(values, None)) / values.size


def median_of(values: Floats) -> float:
    ordered, count = values.flatten(), values.size
    ordered.sort()
    if math.isnan(ordered.item(-1)):
        return math.nan
    return (ordered.item(count // 2) + ordered.item((count - 1) // 2)) / 2


def anywhere(values: Bools | Floats) -> bool:
    return bool(np.count_nonzero(values))


def everywhere(values: Bools) -> bool:
    return int(np.count_nonzero(values)) == values.size
