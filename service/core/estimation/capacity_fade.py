"""A pack that reaches full or empty long before its count does holds less than was believed."""

from dataclasses import replace

import numpy as np

from drivers.reductions import median_of
from service.core.estimation.belief import Belief
from service.core.estimation.states import State
from service.core.estimation.voltage import Readings

LEAST_COUNTED = 0.25  # since the level was last known; less cannot show a capacity
MOST_GAIN = 1.0  # a pack below half its label is taken for a wrong config
END_SOC = 0.05
END_SIGMA = 0.015
UNLIKELY = 0.02  # in the weight of hypotheses
KNEE_V = 0.09  # above the plateau, which no hysteresis or make explains


def past_plateau(belief: Belief, readings: Readings) -> bool:
    """Whether a charge has taken the middle cell up the knee, and left the belief behind."""
    model, window, mean = readings.model, readings.window, belief.average
    if not model.has_plateau or window.pack_a <= 0:
        return False
    if belief.weight @ (belief.mean[:, State.SOC].mean(axis=1) > 1 - END_SOC) > UNLIKELY:
        return False
    learnt_v = (
        mean[State.OHMIC] * readings.ohmic_v + mean[State.POLARISATION] * window.polarisation_v
    )
    rested_v = belief.weight @ readings.rested_v - np.maximum(learnt_v, 0)
    plateau_v = model.rest_v(np.array([1 - 2 * END_SOC])).item()
    return bool(median_of(rested_v[window.read]) > plateau_v + KNEE_V)


def with_fade(belief: Belief, readings: Readings, lasting: bool) -> Belief | None:
    """The belief moved to the end that the voltages show, if a smaller capacity explains that.

    Full is believed at once. Load and cold can feign empty, so that has to be `lasting`.
    """
    read, shared = readings.window.read, belief.shared.mean(axis=3)
    shown = np.median(readings.model.soc_at(readings.rested_v)[:, read], axis=1)
    jump = shown - np.median(belief.mean[:, State.SOC, read], axis=1)
    # How the level depends on the gain is the charge counted since it was last known.
    gains = shared[:, :, State.PACK_GAIN]
    counted = (shared[:, :, State.SOC] * gains).sum(axis=1) / ((gains**2).sum(axis=1) + 1e-12)
    at_end = (shown > 1 - END_SOC) | ((shown < END_SOC) & lasting)
    fits = at_end & (np.abs(counted) > LEAST_COUNTED) & (jump * counted > 0)
    gain = jump / np.where(fits, counted, 1.0)
    fits &= belief.mean[:, State.PACK_GAIN, 0] + gain < MOST_GAIN
    if not fits.any():
        return None
    step = np.zeros_like(belief.mean)
    step[:, State.SOC], step[:, State.PACK_GAIN] = jump[:, None], gain[:, None]
    # What was in doubt along this step is now replaced by the doubt of where the end lies.
    unit = step / np.where(fits, jump, 1.0)[:, None, None]
    settled = belief.shared - shared[:, :, State.SOC, None, None] * unit[:, None]
    moved = replace(belief, mean=belief.mean + step, shared=settled.astype(belief.shared.dtype))
    return moved.with_factor(END_SIGMA * unit).select(fits)
