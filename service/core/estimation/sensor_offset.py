"""Learning the current sensor's offset from a pack that seems to be at rest.

A small steady reading is usually an idle pack plus the offset, but it may be a small load.
Both are weighed and their moments matched, so the offset is narrowed only in part.
Voltage does the rest.
"""

import math

import numpy as np

from drivers.reductions import largest, smallest
from service.core import tuning
from service.core.estimation.belief import Belief, Observation, updated
from service.core.estimation.states import State
from service.core.window import Window


def with_rest_offset(belief: Belief, window: Window, offset_sigma_a: float) -> Belief:
    steady = (
        window.duration_s > (1 - tuning.STEADY_SHARE) * tuning.WINDOW_S
        and window.pack_ripple_a < offset_sigma_a
    )
    if not steady or window.missed_s:
        return belief
    mean_a = belief.mean[:, State.OFFSET, 0]
    variance = (belief.shared[:, :, State.OFFSET, 0] ** 2).sum(axis=1)
    # More of the same rest is no new evidence, so this waits until the offset is vague again.
    enough = offset_sigma_a**2 / 2
    if smallest(variance) <= enough:
        return belief

    apart_a = window.pack_a - mean_a
    odds = tuning.IDLE_ODDS * tuning.SMALL_LOAD * np.exp(-0.5 * apart_a**2 / variance)
    odds *= math.exp(0.5 * min((window.pack_a / offset_sigma_a / tuning.SMALL_LOAD) ** 2, 1.0))
    idle = odds / (1 + odds)
    wanted = (1 - idle) * (variance + idle * apart_a**2)
    wanted += idle * (tuning.OFFSET_WANDER * offset_sigma_a) ** 2
    if largest(wanted) >= enough:
        return belief

    # The one reading of the offset that leaves this mean and variance.
    gain = 1 - wanted / variance
    gradient = np.zeros_like(belief.mean)
    gradient[:, State.OFFSET] = 1.0
    residual, noise = np.zeros_like(gradient[:, 0]), np.full_like(gradient[:, 0], np.inf)
    residual[:, 0], noise[:, 0] = idle * apart_a / gain, wanted / gain
    return updated(belief, Observation(residual, gradient, noise))[0]
