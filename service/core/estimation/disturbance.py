"""The BMS's own balancer, as process noise on the SOCs of the cells that are in its reach."""

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, median_of
from service.core import tuning
from service.core.estimation.interface import Estimate
from service.core.estimation.observation import Voltages
from service.core.window import Window


def drain_per_s(voltages: Voltages, in_use: bool) -> Floats:
    """The RMS of the SOC that it may take from each cell; negative where it would give.

    On a knee, the filter would take the least uncounted charge for capacity, long before the
    diagnoses could prove a balancer. So there one is allowed for, seen or not.
    """
    window, model = voltages.window, voltages.model
    unseen = model.has_plateau and in_use
    if not ((window.other_c_rate or unseen) and anywhere(window.read)):
        return np.zeros(len(window.read))
    apart_v = (window.voltage_v - median_of(window.voltage_v[window.read])) * window.read
    on_knee = np.abs(apart_v) > tuning.DISTINCT_V + voltages.load_v / 2
    usual = unseen * on_knee * min(tuning.BMS_A / model.capacity_ah, tuning.BMS_C_RATE)
    c_rate = np.maximum(window.other_c_rate * (np.abs(apart_v) > tuning.APART_V), usual)
    per_s: Floats = np.sign(apart_v) * c_rate / 3600
    return per_s


def variance(drain: Floats, window: Window, estimate: Estimate) -> Floats | float:
    """What a window adds to each SOC's variance. A balancer stops at about the median cell."""
    if not anywhere(drain):
        return 0.0
    farthest = np.abs(estimate.soc - median_of(estimate.soc)) + tuning.SLACK_SOC
    room = np.fmax(farthest**2 - estimate.relative_sigma**2, 0.0)
    added: Floats = np.minimum(drain**2 * tuning.SPELL_S * window.duration_s, room)
    return added
