"""Each cell's SOC at the first row, counted back from the moment at which it was best known."""

import numpy as np

from drivers.arrays import Bools, Floats
from service.core.tuning import UNKNOWN_C_RATE
from service.lab.logfiles import PackLog
from service.lab.survey.track import Track

COUNT_DRIFT = 0.001  # SOC an hour, by the current sensor's offset


def start_soc(log: PackLog, track: Track, trusted: Bools) -> tuple[Floats, Floats]:
    """The SOCs, and the sigma of each one's distance from the pack's mean."""
    final, health = track.final, track.final.health
    intervals_h, hours = np.diff(log.time_s, prepend=0) / 3600, log.time_s[track.rows] / 3600
    charge_ah = np.nancumsum((log.current_a - final.current_offset_a) * intervals_h)[track.rows]
    missed_h = np.cumsum(intervals_h * np.isnan(log.current_a))[track.rows]
    gain = 1 / final.capacity_ah
    moved = charge_ah * gain[trusted].mean()

    levels = track.soc[:, trusted].mean(axis=1)
    variance = np.median(track.sigma, axis=1) ** 2 + (moved * health.pack_capacity_sigma) ** 2
    variance += (COUNT_DRIFT * hours) ** 2 + (UNKNOWN_C_RATE * missed_h) ** 2
    level = (levels - moved)[variance.argmin()]

    # The levels also hold the charge that flowed in gaps.
    risen = (levels - level)[:, None]
    apart = track.soc - levels[:, None] - risen * (gain / gain[trusted].mean() - 1)
    # A leak may have run since the first row, or only of late.
    leaked = hours[:, None] * np.hypot(health.leak, health.leak_sigma)
    variance = track.relative_sigma**2 + (risen * health.capacity_sigma) ** 2 + leaked**2
    best = variance.argmin(axis=0), np.arange(len(gain))
    return np.clip(level + apart[best] - apart[best][trusted].mean(), 0, 1), np.sqrt(variance[best])
