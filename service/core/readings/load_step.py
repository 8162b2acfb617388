"""What the load did between two scans. The sensor may be late or absent, but the cells are not.

The load moves every cell alike. The equalizer moves only those that it touches, and only so far.
"""

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import mean_of, median_of
from service.core.readings.measurement import Measurement

CLEAR_V = 0.001  # a smaller change in all the cells may be noise
MOST_RESISTANCE = 8.0  # times the model's, as in a cold and empty cell
MOST_LEAD_OHM = 0.05


def load_step_a(before: Measurement, after: Measurement, ohm: Floats) -> float:
    """The sensor's step, unless most of the cells deny it. Then it is the nearest they allow."""
    step_v = after.scan.cell_v - before.scan.cell_v
    balance_step_a = after.balancing.cell_a - before.balancing.cell_a
    sensed_a = after.current.now_a - before.current.now_a
    tap_a = np.abs(np.diff(balance_step_a, prepend=0.0, append=0.0))
    reach_v = MOST_RESISTANCE * ohm * np.abs(balance_step_a) + CLEAR_V
    reach_v += MOST_LEAD_OHM * (tap_a[1:] + tap_a[:-1])
    least_a, most_a = (median_of(step_v + side * reach_v) / mean_of(ohm) for side in (-1, 1))
    return min(max(sensed_a, least_a), most_a)  # an unread cell leaves the sensor's
