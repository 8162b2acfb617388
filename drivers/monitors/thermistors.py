"""NTC thermistors, each below a pull-up resistor from the chip's reference."""

import numpy as np

from drivers.arrays import Floats
from drivers.monitors.settings import MonitorSettings

ZERO_C_K = 273.15
RATED_K = ZERO_C_K + 25

# Nearer a rail than this, the thermistor is shorted or unplugged.
# With the default parts, what lies between is -52 to 223 °C.
RAIL_MARGIN = 0.01


def temperature_c(fraction: Floats, settings: MonitorSettings) -> Floats:
    """From the pin's voltage as a fraction of the reference, by the beta equation."""
    fraction = np.where(abs(fraction - 0.5) < 0.5 - RAIL_MARGIN, fraction, np.nan)
    ratio = fraction / (1 - fraction) * (settings.pullup_ohm / settings.thermistor_ohm)
    kelvin: Floats = 1 / (1 / RATED_K + np.log(ratio) / settings.thermistor_beta_k)
    return kelvin - ZERO_C_K
