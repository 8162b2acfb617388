"""The day of a log that moves the most charge, as a few rows of the pack's middle cell."""

from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats
from service.core.cells.model import CellModel
from service.lab.logfiles import PackLog

LONGEST_S = 86_400.0  # over more, the current sensor's offset adds up
POINTS = 400
MOST_GAPS = 12  # in the shorter ones, no charge is taken to flow


class Stretch(NamedTuple):
    charge_ah: Floats
    after_gap: Floats  # [row, gap]: 1 or 0
    current_a: Floats  # [now or through each RC pair's resistor, row]
    hysteresis: Floats
    voltage_v: Floats
    temperature_c: Floats


def widest_stretch(log: PackLog, model: CellModel) -> Stretch:
    charge_as = np.nancumsum(log.current_a * np.diff(log.time_s, prepend=0))
    read = np.flatnonzero(np.isfinite(log.cell_v).any(axis=1) & np.isfinite(log.current_a))
    _, firsts = np.unique(log.time_s[read] // (LONGEST_S / 2), return_index=True)
    ends = np.searchsorted(log.time_s[read], log.time_s[read[firsts]] + LONGEST_S)
    days = (read[first:end] for first, end in zip(firsts, ends, strict=True))
    day = max(days, key=lambda rows: np.ptp(charge_as[rows]))
    kept = day[:: -(len(day) // POINTS + 1)]

    rows = slice(day[0], day[-1] + 1)
    current_a = np.nan_to_num(log.current_a[rows])
    interval_s = np.diff(log.time_s[rows], prepend=log.time_s[day[0]])
    full_as = max(3600 * model.capacity_ah, np.ptp(charge_as[rows]))
    turned = model.hysteresis_rate * np.abs(current_a) * interval_s / full_as
    fast_a, slow_a = (_lagging(current_a, interval_s / tau) for tau in (model.tau1_s, model.tau2_s))
    gaps = [gap for gap in log.gaps if day[0] < gap.row <= day[-1]]
    gaps = sorted(gaps, key=lambda gap: gap.start_s - gap.end_s)[:MOST_GAPS]
    return Stretch(
        (charge_as[kept] - charge_as[day[0]]) / 3600,
        (kept[:, None] >= [gap.row for gap in gaps]).astype(float),
        np.array([current_a, fast_a, slow_a])[:, kept - day[0]],
        _lagging(np.sign(current_a), turned)[kept - day[0]],
        np.nanmedian(log.cell_v[kept], axis=1),
        log.temperature_c[kept].mean(axis=1),
    )


def _lagging(target: Floats, elapsed: Floats) -> Floats:
    """A first-order lag from zero. `elapsed` is each step over the time constant."""
    state, states = 0.0, []
    for value, share in zip(target.tolist(), (-np.expm1(-elapsed)).tolist(), strict=True):
        state += (value - state) * share
        states.append(state)
    return np.array(states)
