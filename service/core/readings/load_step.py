"""What the load did between two scans. The sensor may be late or absent, but the cells are not.

The load moves every cell alike. The equalizer moves only those that it touches, and only so far.
"""

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import mean_of, median_of
from service.core import tuning
from service.core.readings.measurement import Measurement


def load_step_a(before: Measurement, after: Measurement, ohm: Floats) -> float:
    """The sensor's step, unless most of the cells deny it. Then it is the nearest they allow."""
    step_v = after.scan.cell_v - before.scan.cell_v
    balance_step_a = after.balancing.cell_a - before.balancing.cell_a
    sensed_a = after.current.now_a - before.current.now_a
    tap_a = np.abs(np.diff(balance_step_a, prepend=0.0, append=0.0))
    reach_v = tuning.EMPTY_OHMICS * ohm * np.abs(balance_step_a) + tuning.CLEAR_V
    reach_v += tuning.LEAD_OHM * (tap_a[1:] + tap_a[:-1])
    least_a, most_a = (median_of(step_v + side * reach_v) / mean_of(ohm) for side in (-1, 1))
    return min(max(sensed_a, least_a), most_a)  # an unread cell leaves the sensor's
