"""Where the BMS's own balancer worked, or may have."""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.lab.logfiles import PackLog
from service.lab.survey.rows import Rows

PLATEAU_START_V = 3.38  # under this, a LiFePO4 balancer has no difference to act on
LEVEL_V, TRIGGER_V = 0.003, 0.008  # from the middle cell
USUAL_A = 0.2


class Balancing(NamedTuple):
    """By row and cell, positive where the cell gains."""

    logged_a: Floats  # the size is a guess, unless the log has it
    possible: Floats  # -1 to 1: any balancer moves a cell toward the others


def balancing(log: PackLog, rows: Rows, part: slice, plateau: bool) -> Balancing:
    source, cell_v = rows.source[part], rows.cell_v[part]
    none = np.zeros_like(cell_v)
    if log.balancing is not None:
        size_a = USUAL_A if log.balance_a is None else np.abs(log.balance_a[source, None])
        return Balancing(log.balancing[source].astype(float) * np.nan_to_num(size_a), none)
    under_v = np.nan_to_num(rows.middle_v[part, None] - cell_v)
    clearly = np.clip((np.abs(under_v) - LEVEL_V) / (TRIGGER_V - LEVEL_V), 0, 1)
    if log.bms_balancing is not None:
        on = log.bms_balancing[source]
    elif log.balance_a is not None:
        on = np.abs(log.balance_a[source]) > 0
    else:
        on = np.fmax.reduce(cell_v, axis=1) > PLATEAU_START_V * plateau
    return Balancing(none, np.sign(under_v) * clearly * on[:, None])
