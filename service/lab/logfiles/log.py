"""Measurements over time, in the project's units and sign."""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.arrays import Bools, Floats


class Gap(NamedTuple):
    """A stretch without rows, in which any current may have flowed."""

    row: int  # the index of the first row after it, whose current is NaN
    start_s: float
    end_s: float
    current_a: float  # as read at its end


@dataclass(frozen=True)
class Log:
    """One cell."""

    name: str
    time_s: Floats  # starts at 0 and always increases
    current_a: Floats  # positive when charging, over the interval that ends at its row
    voltage_v: Floats
    temperature_c: Floats | None = None
    reference_soc: Floats | None = None  # 0 to 1; for scoring and fitting, never for estimating
    notes: tuple[str, ...] = ()  # what the reader found, converted or left out
    gaps: tuple[Gap, ...] = ()


@dataclass(frozen=True)
class PackLog:
    """Cells in series, with time, current, notes and gaps as in a Log."""

    name: str
    time_s: Floats
    current_a: Floats
    cell_v: Floats  # [row, cell]; NaN where blank or impossible
    temperature_c: Floats  # [row, cell]: each cell's own probe, or the mean of all; NaN if none
    headings: tuple[str, ...] = ()  # of the cells' columns
    notes: tuple[str, ...] = ()
    gaps: tuple[Gap, ...] = ()
    began: datetime | None = None  # the first row's clock time, if the log has dates
    at_zero: Bools | None = None  # [row, cell]: a cell in use read about 0 V, and cell_v is NaN
    # From the BMS's own columns, where it has them:
    balancing: NDArray[np.int8] | None = None  # [row, cell]: -1 takes charge, +1 gives, 0 neither
    balance_a: Floats | None = None  # [row]: the size of the balancing current
    bms_balancing: Bools | None = None  # [row]: the balancer is on, at cells that are not named
