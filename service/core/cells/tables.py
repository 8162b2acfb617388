"""A cell's parameters over SOC and temperature, and the dense grid that makes look-ups quick."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drivers.arrays import Floats

ROOM_C = 25.0
ZERO_C_IN_K = 273.15

OCV, HYSTERESIS, R0, R1, R2, ERROR = range(6)
RESISTANCES = slice(R0, R2 + 1)

_SOC_STEP = 0.0025
_SOC_GRID = np.arange(-1, 402) * _SOC_STEP  # one step past each end, whose slope goes on for ever
_TEMPERATURE_STEP_C = 2.5
_TEMPERATURE_GRID_C = np.arange(-12, 29) * _TEMPERATURE_STEP_C

# Past full or empty, one more point of SOC moves the voltage by 30 to 200 mV.
_END_SLOPE_V = (3.0, 20.0)
# The error doubles this far outside the temperatures that were measured.
_ERROR_DOUBLING_C = 20.0


def arrhenius(activation_k: Floats | float, to_c: Floats | float, from_c: Floats | float) -> Floats:
    """The factor by which a resistance grows from one temperature to another."""
    exponent = activation_k * (1 / (to_c + ZERO_C_IN_K) - 1 / (from_c + ZERO_C_IN_K))
    return np.asarray(np.exp(exponent))


@dataclass(frozen=True, eq=False)
class Tables:
    soc: Floats  # rises from 0 to 1
    temperature_c: Floats  # rises
    values: Floats  # [quantity, temperature, soc]
    activation_k: Floats  # of each resistance, used beyond the tabulated temperatures

    def look_up(self, soc: Floats, temperature_c: Floats | float) -> tuple[Floats, Floats]:
        """Every quantity along the first axis, and the OCV's slope. Bilinear, in one gather."""
        x = (soc - _SOC_GRID[0]) / _SOC_STEP
        column = np.fmin(np.fmax(x, 0.0), len(_SOC_GRID) - 2.0).astype(np.intp)
        known_c = np.where(np.isnan(temperature_c), ROOM_C, temperature_c)
        y = (known_c - _TEMPERATURE_GRID_C[0]) / _TEMPERATURE_STEP_C
        y = np.fmin(np.fmax(y, 0.0), len(_TEMPERATURE_GRID_C) - 1.0)
        row = y.astype(np.intp)
        patch = self._patches.take(row * (len(_SOC_GRID) - 1) + column, axis=-1)
        value, rise = patch[0] + patch[1] * (y - row)
        return value + rise * (x - column), rise[OCV] / _SOC_STEP

    @cached_property
    def room_curve(self) -> tuple[Floats, Floats]:
        """SOCs and OCVs to interpolate in. The ends lie far out on the last slopes."""
        soc = np.concatenate([[-100.0], _SOC_GRID, [100.0]])
        return soc, self.look_up(soc, ROOM_C)[0][OCV]

    @cached_property
    def _patches(self) -> Floats:
        """[value or change per temperature step, value or change per SOC step, quantity, patch]"""
        grid = np.stack([self._curves(float(t)) for t in _TEMPERATURE_GRID_C], axis=1)
        along_soc = np.stack([grid[..., :-1], np.diff(grid)])
        warming = np.diff(along_soc, axis=2, append=along_soc[:, :, -1:])
        return np.stack([along_soc, warming]).reshape(2, 2, len(self.values), -1)

    def _curves(self, temperature_c: float) -> Floats:
        curves = np.array([np.interp(_SOC_GRID, self.soc, v) for v in self._at(temperature_c)])
        ocv_v = curves[OCV]
        low_v, high_v = np.clip(np.diff(ocv_v)[[1, -2]] / _SOC_STEP, *_END_SLOPE_V) * _SOC_STEP
        ocv_v[0] -= low_v
        ocv_v[-1] += high_v
        return curves

    def _at(self, temperature_c: float) -> Floats:
        """Voltages are linear between tables and held beyond; resistances follow Arrhenius."""
        nodes_c = self.temperature_c
        held_c = float(np.clip(temperature_c, nodes_c[0], nodes_c[-1]))
        shares = np.array([np.interp(held_c, nodes_c, unit) for unit in np.eye(len(nodes_c))])
        values: Floats = shares @ self.values
        values[RESISTANCES] = np.exp(shares @ np.log(self.values[RESISTANCES]))
        values[RESISTANCES] *= arrhenius(self.activation_k, temperature_c, held_c)[:, None]
        values[ERROR] *= 1 + abs(temperature_c - held_c) / _ERROR_DOUBLING_C
        return values
