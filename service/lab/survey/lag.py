"""A BMS may log its current some rows before or after the voltages that it caused."""

from dataclasses import replace

import numpy as np

from service.lab.logfiles import PackLog
from service.lab.survey.resistance import STEP_SHARE
from service.lab.survey.rows import middle

LAG_S, MOST_ROWS = 5.0, 5  # and at least one row
LEAST_V, FEWEST_STEPS, MOST_STEPS = 0.001, 3, 2000


def aligned(log: PackLog) -> PackLog:
    """With the current moved to where the voltages clearly show its steps."""
    last, step_a = len(log.time_s) - 1, np.nan_to_num(np.diff(log.current_a, prepend=np.nan))
    at = np.flatnonzero(np.abs(step_a) > STEP_SHARE * np.abs(step_a).max())
    at = at[:: len(at) // MOST_STEPS + 1]
    if len(at) < FEWEST_STEPS:
        return log
    reach = int(np.clip(LAG_S // np.median(np.diff(log.time_s)), 1, MOST_ROWS))
    rows = (at + np.arange(-reach - 1, reach + 2)[:, None]).clip(1, last)
    moved_v = np.array([middle(log.cell_v[of] - log.cell_v[of - 1]) for of in rows])
    with_v = np.nan_to_num(moved_v) * np.sign(step_a[at])
    # A step stands out from the rows on both sides of it, and a knee does not.
    stands_v = np.median(with_v[1:-1] - np.maximum(with_v[:-2], with_v[2:]), axis=1)
    if stands_v.max() < LEAST_V or stands_v[reach] > 0:
        return log
    lag = int(stands_v.argmax()) - reach
    moved_a = log.current_a[(np.arange(last + 1) - lag).clip(0, last)]
    # The gaps stay where they are.
    current_a = np.where(np.isnan(moved_a + log.current_a), log.current_a, moved_a)
    way = "before" if lag > 0 else "after"
    note = (
        f"the current is logged {abs(lag)} row{'s' * (abs(lag) > 1)} {way} the voltages; moved it"
    )
    return replace(log, current_a=current_a, notes=(*log.notes, note))
