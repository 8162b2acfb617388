"""What a log's own count of charge shows, before there is any model."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks

from drivers.arrays import Floats
from service.lab.fitting.chemistry import recognise
from service.lab.logfiles.log import Log

_KNEE_V = 0.15  # an emptying cell loses at least this over its last few points
_CYCLE_DEPTH = 0.4  # of all the charge that the log spans
_SAME_FULL_V = 0.02
_MAX_DRIFT = 0.02


class Extent(NamedTuple):
    span_ah: float
    top_v: float
    bottom_v: float
    filled: bool
    emptied: bool


def charge_ah(log: Log) -> Floats:
    return np.cumsum(log.current_a * np.diff(log.time_s, prepend=log.time_s[0])) / 3600


def extent(log: Log, max_v: float | None = None) -> Extent:
    charge = charge_ah(log)
    span_ah = float(np.ptp(charge))
    height = (charge - charge.min()) / span_ah
    top_v = float(log.voltage_v[height > 0.98].max())
    bottom_v = float(log.voltage_v[height < 0.02].min())

    def voltage_near_v(level: float) -> float:
        rows = np.argsort(np.abs(height - level))[: len(height) // 20 + 1]
        return float(np.median(log.voltage_v[rows]))

    chemistry = recognise(top_v)
    # A half-charged NMC cell rests where a full LiFePO4 cell does, but has no plateau below it.
    like_full = top_v >= chemistry.full_v[0] and voltage_near_v(0.5) < chemistry.half_v
    filled = like_full if max_v is None else top_v >= 0.92 * max_v
    emptied = voltage_near_v(0.08) - bottom_v > _KNEE_V and bottom_v < chemistry.low_v
    return Extent(span_ah, top_v, bottom_v, filled, emptied)


def without_drift(log: Log) -> tuple[Log, str | None]:
    """If a log counts different charges each time the cell is full, only one discharge is kept."""
    if log.reference_soc is not None:
        return log, None
    charge = charge_ah(log)
    padded = np.pad(charge, 1, constant_values=charge.min())
    _, found = find_peaks(padded, prominence=_CYCLE_DEPTH * np.ptp(charge), plateau_size=1)
    tops = found["right_edges"] - 1
    top_v = log.voltage_v[tops].max(initial=0)
    tops = tops[log.voltage_v[tops] > max(top_v - _SAME_FULL_V, recognise(top_v).full_v[0])]
    if len(tops) < 2 or (drift_ah := np.ptp(charge[tops])) < _MAX_DRIFT * np.ptp(charge):
        return log, None

    first = tops[np.argmax([charge[a] - charge[a:b].min() for a, b in pairwise(tops)])]
    following = tops[tops > first][0]
    rows = slice(first, following - np.argmin(charge[following:first:-1]) + 1)
    time_s = log.time_s[rows]
    discharge = replace(
        log,
        time_s=time_s - time_s[0],
        current_a=log.current_a[rows],
        voltage_v=log.voltage_v[rows],
        temperature_c=None if log.temperature_c is None else log.temperature_c[rows],
    )
    return discharge, (
        f"{log.name} gains or loses {drift_ah:.2g} Ah between full charges, so only its "
        f"discharge from {time_s[0]:.0f} to {time_s[-1]:.0f} s counts."
    )
