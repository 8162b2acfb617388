"""Learning must not absorb a defect. A record that no cell of the config's kind could make is one.

There are two questions. Does the counted charge fit the voltages, at any size near the label? And
are the cells full well below the voltage that the config allows them?
"""

import numpy as np

from service.core.cells.model import CellModel
from service.core.learning import places
from service.core.learning.alignment import Alignment
from service.core.learning.anchoring import SIZES, anchored
from service.core.learning.history import Rows
from service.core.learning.places import GAIN, PLACE, RESISTANCE, Places

NO_FIT = 2.0  # RMS, in the family's errors
DROP_SIGMA = 1.5  # in the family's drop
SEVERAL = 4.0
KNEE_V, KNEE_SLOPE_V, KNEE_TIMES = 0.06, 2.0, 8.0  # its rise, its slope, and that over the usual
ROOM_V = 0.4  # from a knee to the upper limit; LiFePO4 has 0.25 V


def miscounted(family: CellModel, rows: Rows) -> str:
    """What is wrong with the count, by the middle cell, or nothing."""
    middle = Rows(*(np.nanmedian(field, axis=1) for field in rows))
    cell = family.at(np.full_like(middle.charge, 0.5), middle.temperature_c)
    drop_v = places.drop_of(cell, middle)
    rested_v = middle.voltage_v - drop_v - cell.hysteresis_v * middle.hysteresis
    if anchored(family, middle.charge, rested_v, DROP_SIGMA * drop_v).misfit < NO_FIT:
        return ""
    low_v, high_v = rested_v.min(), rested_v.max()
    return (
        f"the cells ranged from {low_v:.2f} to {high_v:.2f} V while {100 * rows.span:.0f} % of "
        f"their capacity was counted, which fits no cell of this chemistry at {SIZES[0]:g} to "
        f"{SIZES[1]:g} times that capacity"
    )


def mislabelled(model: CellModel, rows: Rows, fit: Places) -> str:
    """A small cell has its large brother's curve in less charge, and as much more resistance.

    That shows long before the family's wide errors would allow a verdict.
    """
    times = float(np.median(fit.values[RESISTANCE]))
    if times < SEVERAL or rows.span * times > 1:
        return ""
    start = fit.values.copy()
    start[GAIN] = 1.0
    start[PLACE] = model.soc_at(np.nanmax(rows.voltage_v, axis=0))
    small = rows._replace(charge=times * rows.charge)
    start[PLACE] += small.charge[-1] - small.charge.max(axis=0)
    other = places.against_model(model, small, start)
    if not 2 * np.median(other.misfit) < min(np.median(fit.misfit), 1.0):
        return ""
    share = 1 / (times * np.median(other.values[GAIN]))
    return f"the cells behave as if they held {100 * share:.0f} % of their capacity"


def overrated(found: Alignment, max_cell_v: float) -> str:
    """What is unsafe about the upper limit, or nothing."""
    top_v, ocv_v = float(found.ocv_v[-1]), np.maximum.accumulate(found.ocv_v)
    width = found.x[-1] - np.interp(top_v - KNEE_V, ocv_v, found.x)
    middle = np.interp([0.3, 0.8], [0, 1], found.x[[0, -1]])
    usual_v = np.diff(np.interp(middle, found.x, ocv_v)).item() / np.diff(middle).item()
    steep = width * max(KNEE_SLOPE_V, KNEE_TIMES * usual_v) < KNEE_V and top_v - KNEE_V > ocv_v[0]
    if not steep or top_v > max_cell_v - ROOM_V:
        return ""
    return f"the cells are full at {top_v:.2f} V, so a limit of {max_cell_v:g} V is not safe"
