"""The BMS's own balancer, as process noise on the SOCs of the cells that are in its reach."""

import numpy as np

from drivers.arrays import Floats
from drivers.reductions import anywhere, median_of
from service.core.cells.model import CellModel
from service.core.estimation.interface import Estimate
from service.core.window import APART_V, Window

SPELL_S = 3600.0  # for about this long, it keeps to one cell
PAST_SOC = 0.005  # it stops at about the median cell
# On a knee, the filter would take the least uncounted charge for capacity, long before the
# diagnoses could prove a balancer. So there one is allowed for, seen or not.
KNEE_V, USUAL_A, USUAL_C_RATE = 0.01, 0.7, 0.007


def drain_per_s(window: Window, model: CellModel, in_use: bool, load_v: Floats) -> Floats:
    """The RMS of the SOC that it may take from each cell; negative where it would give.

    Up to `load_v` of a cell's distance from the others may be no knee, but its resistance.
    """
    unseen = model.has_plateau and in_use
    if not ((window.other_c_rate or unseen) and anywhere(window.read)):
        return np.zeros(len(window.read))
    apart_v = (window.voltage_v - median_of(window.voltage_v[window.read])) * window.read
    usual = unseen * min(USUAL_A / model.capacity_ah, USUAL_C_RATE)
    c_rate = np.maximum(
        window.other_c_rate * (np.abs(apart_v) > APART_V),
        usual * (np.abs(apart_v) > KNEE_V + load_v),
    )
    per_s: Floats = np.sign(apart_v) * c_rate / 3600
    return per_s


def variance(drain: Floats, window: Window, estimate: Estimate) -> Floats | float:
    """What a window adds to each SOC's."""
    if not anywhere(drain):
        return 0.0
    farthest = np.abs(estimate.soc - median_of(estimate.soc)) + PAST_SOC
    room = np.fmax(farthest**2 - estimate.relative_sigma**2, 0.0)
    added: Floats = np.minimum(drain**2 * SPELL_S * window.duration_s, room)
    return added
