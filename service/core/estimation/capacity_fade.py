"""A reset at an end: a pack that is full or empty long before its count has faded."""

from dataclasses import replace

import numpy as np

from drivers.reductions import median_of
from service.core import tuning
from service.core.estimation.belief import Belief
from service.core.estimation.observation import Voltages
from service.core.estimation.states import State


def past_plateau(belief: Belief, voltages: Voltages) -> bool:
    """Whether a charge has taken the middle cell up the knee, and left the belief behind."""
    model, window, mean = voltages.model, voltages.window, belief.average
    if not model.has_plateau or window.pack_a <= 0:
        return False
    if (
        belief.weight @ (belief.mean[:, State.SOC].mean(axis=1) > 1 - tuning.END_SOC)
        > tuning.UNLIKELY
    ):
        return False
    learnt_v = (
        mean[State.OHMIC] * voltages.ohmic_v + mean[State.POLARISATION] * window.polarisation_v
    )
    rested_v = belief.weight @ voltages.rested_v - np.maximum(learnt_v, 0)
    plateau_v = model.rest_v(np.array([1 - 2 * tuning.END_SOC])).item()
    return bool(median_of(rested_v[window.read]) > plateau_v + tuning.KNEE_V)


def with_fade(belief: Belief, voltages: Voltages, lasting: bool) -> Belief | None:
    """The belief moved to the end that the voltages show, if a smaller capacity explains that.

    Full is believed at once. Load and cold can feign empty, so that has to be `lasting`.
    """
    read, shared = voltages.window.read, belief.shared.mean(axis=3)
    shown = np.median(voltages.model.soc_at(voltages.rested_v)[:, read], axis=1)
    jump = shown - np.median(belief.mean[:, State.SOC, read], axis=1)
    # How the level depends on the gain is the charge counted since it was last known.
    gains = shared[:, :, State.PACK_GAIN]
    counted = (shared[:, :, State.SOC] * gains).sum(axis=1) / ((gains**2).sum(axis=1) + 1e-12)
    at_end = (shown > 1 - tuning.END_SOC) | ((shown < tuning.END_SOC) & lasting)
    fits = at_end & (np.abs(counted) > tuning.SIZING_SOC) & (jump * counted > 0)
    gain = jump / np.where(fits, counted, 1.0)
    fits &= belief.mean[:, State.PACK_GAIN, 0] + gain < 1 / tuning.SMALLEST_SIZE - 1
    if not fits.any():
        return None
    step = np.zeros_like(belief.mean)
    step[:, State.SOC], step[:, State.PACK_GAIN] = jump[:, None], gain[:, None]
    # The variance along this step is replaced by that of where the end lies.
    unit = step / np.where(fits, jump, 1.0)[:, None, None]
    settled = belief.shared - shared[:, :, State.SOC, None, None] * unit[:, None]
    moved = replace(belief, mean=belief.mean + step, shared=settled.astype(belief.shared.dtype))
    return moved.with_factor(tuning.END_SIGMA * unit).select(fits)
