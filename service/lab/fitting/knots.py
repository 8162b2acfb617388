"""The SOCs at which tables are fitted. They lie close where voltage and resistance change fast."""

import numpy as np

from drivers.arrays import Floats

SOC_KNOTS = np.r_[0:2:0.5, 2:10:1, 10:96:2, 96:99:1, 99:100.1:0.25] / 100
COARSE_KNOTS = np.array([0, 4, 8, 13, 20, 30, 45, 60, 75, 88, 96, 100]) / 100

KNEE_SOC = 0.2

# The least rise of the OCV from knot to knot. The flattest stretch of LiFePO4 has 0.02 V per unit
# of SOC, and every chemistry is steep near empty, whatever the rebound after a discharge suggests.
MIN_RISE_V = np.diff(SOC_KNOTS) * np.where(SOC_KNOTS[1:] <= 0.05, 1.0, 0.015)


def hats(x: Floats, knots: Floats) -> Floats:
    """[x, knot]: the weights of linear interpolation."""
    return np.array([np.interp(x, knots, unit) for unit in np.eye(len(knots))]).T


COARSE_TO_FINE = hats(SOC_KNOTS, COARSE_KNOTS)

# [knot, unknown]: a curve from its value at 0 % and its steps.
STEPS = np.tri(len(SOC_KNOTS))

# [coarse knot, unknown]: a resistance from its values down to the knee, and its rises below that.
_below = COARSE_KNOTS <= KNEE_SOC
RISES = np.maximum(np.eye(len(COARSE_KNOTS)), np.triu(np.outer(_below, _below)))
