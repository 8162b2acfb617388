"""Cells as equivalent circuits, which differ from each other and from their model."""

import math
from dataclasses import replace

import numpy as np

from drivers.arrays import Floats
from service.core.cells.model import CellModel
from sim.plant.cells.spread import CellSpread, factors

_HEAT_CAPACITY_J_PER_K_AH = 25.0  # about 1 J/(g K) at 25 g/Ah
_COOLING_TAU_S = 600.0

# Parameters are looked up again once any cell has moved this far. Between look-ups the OCV
# follows its slope, so the error is a fraction of the step in volts.
_STALE_SOC = 0.001
_STALE_V = 0.0005
_STALE_C = 0.05

# Few enough waves from empty to full that a few mV leave a flat OCV curve rising.
_OCV_ERROR_WAVES = 0.75


class CircuitCells:
    """Since the start, `energy_wh` has entered through the terminals, `leaked_ah` has gone to
    self-discharge, and `heat_wh` is the part of `energy_wh` that was not stored at the OCV.
    """

    def __init__(
        self,
        model: CellModel,
        soc: Floats,
        spread: CellSpread,
        rng: np.random.Generator,
        ambient_c: Floats | float = 25.0,
        capacity_ah: Floats | None = None,
        resistance_scale: Floats | float = 1.0,
        speedup: float = 1.0,
    ) -> None:
        """The cells live `speedup` times faster than `model`, at the same currents and voltages."""
        count, faster = len(soc), ("capacity_ah", "tau1_s", "tau2_s")
        model = replace(model, **{key: getattr(model, key) / speedup for key in faster})

        def factor(within_pct: float, size: int = count) -> Floats:
            return factors(within_pct, size, rng)

        nominal_ah = np.full(count, model.capacity_ah) if capacity_ah is None else capacity_ah
        self.model = model
        self.soc = np.array(soc, dtype=float)
        self.capacity_ah = nominal_ah * factor(spread.capacity_pct)
        self.ambient_c = np.full(count, ambient_c, dtype=float)
        self.temperature_c = self.ambient_c.copy()
        self.hysteresis = np.zeros(count)  # -1 after a discharge, 1 after a charge
        self.short_a = np.zeros(count)
        self.charge_ah, self.energy_wh, self.heat_wh, self.leaked_ah = np.zeros((4, count))

        error = spread.model_error
        own_scale, self._make_scale = factor(spread.resistance_pct), factor(error.resistance_pct, 1)
        self._resistance_scale = own_scale * self._make_scale
        self._resistance_scale *= resistance_scale * model.capacity_ah / nominal_ah
        self._hysteresis_scale = factor(error.hysteresis_pct, 1)
        self._tau_s = (factor(error.time_constant_pct, 2) * (model.tau1_s, model.tau2_s))[:, None]
        self._ocv_offset_v = spread.ocv_mv / 1000 * rng.uniform(-1, 1, count)
        self._ocv_error_v = error.ocv_mv / 1000
        self._ocv_error_phase = rng.uniform(0, math.tau)
        self._leak_a = spread.leak_a(self.capacity_ah, speedup, rng)
        self._cooling_tau_s = _COOLING_TAU_S / speedup
        self._heating_k_per_w = self._cooling_tau_s / (_HEAT_CAPACITY_J_PER_K_AH * nominal_ah)

        self._rc_v = np.zeros((2, count))
        self._look_up()
        self._settle()

    def voltage_v(self, current_a: Floats) -> Floats:
        return self._behind_r0_v + self.r0_ohm * current_a

    def step(self, current_a: Floats, interval_s: float) -> None:
        """The solution is exact for the parameters at the start of the step."""
        if interval_s <= 0:
            return
        hours = interval_s / 3600
        charge_ah = current_a * hours
        leaked_ah = (self._leak_a + self.short_a) * hours
        moved = (charge_ah - leaked_ah) / self.capacity_ah
        self.soc = self.soc + moved

        before = self.hysteresis
        approach = np.expm1(np.abs(moved) * -self.model.hysteresis_rate)
        self.hysteresis = before + (before - np.sign(moved)) * approach

        settled_v = self._rc_ohm * current_a
        elapsed = interval_s / self._tau_s
        change_v = (self._rc_v - settled_v) * np.expm1(-elapsed)
        self._rc_v = self._rc_v + change_v
        mean_rc_v = settled_v - change_v / elapsed

        overpotential_v = self.r0_ohm * current_a + mean_rc_v[0] + mean_rc_v[1]
        overpotential_v += self._hysteresis_v * before
        target_c = self.ambient_c + overpotential_v * current_a * self._heating_k_per_w
        cooling = math.exp(-interval_s / self._cooling_tau_s)
        self.temperature_c = target_c + (self.temperature_c - target_c) * cooling

        start_v = self.ocv_v
        self._settle()
        self.charge_ah = self.charge_ah + charge_ah
        self.leaked_ah = self.leaked_ah + leaked_ah
        self.heat_wh = self.heat_wh + overpotential_v * charge_ah
        self.energy_wh = self.energy_wh + (overpotential_v + (start_v + self.ocv_v) / 2) * charge_ah

    def age(self, capacity: Floats, resistance: Floats) -> None:
        self.capacity_ah = self.capacity_ah * capacity
        self._resistance_scale = self._resistance_scale * resistance

    def replace(self, cell: int, soc: float, capacity_ah: float) -> None:
        new = np.arange(len(self.soc)) == cell
        self.soc = np.where(new, soc, self.soc)
        self.capacity_ah = np.where(new, capacity_ah, self.capacity_ah)
        self.hysteresis, self._rc_v = self.hysteresis * ~new, self._rc_v * ~new
        scale = self._make_scale * self.model.capacity_ah / capacity_ah
        self._resistance_scale = np.where(new, scale, self._resistance_scale)
        self._look_up()
        self._settle()

    def _settle(self) -> None:
        """Bring the voltages into line with the state."""
        stale = np.abs(self.soc - self._known_soc) > self._stale_soc
        stale |= np.abs(self.temperature_c - self._known_c) > _STALE_C
        if np.count_nonzero(stale):
            self._look_up()
        self.ocv_v: Floats = self._intercept_v + self._slope_v * self.soc
        polarisation_v = self._hysteresis_v * self.hysteresis + self._rc_v[0] + self._rc_v[1]
        self._behind_r0_v: Floats = self.ocv_v + polarisation_v

    def _look_up(self) -> None:
        circuit = self.model.at(self.soc, self.temperature_c)
        wave = np.sin(math.tau * _OCV_ERROR_WAVES * self.soc + self._ocv_error_phase)
        ocv_v = circuit.ocv_v + self._ocv_offset_v + self._ocv_error_v * wave
        self._known_soc, self._known_c = self.soc.copy(), self.temperature_c.copy()
        self._stale_soc = np.minimum(_STALE_SOC, _STALE_V / circuit.ocv_slope_v)
        self._slope_v = circuit.ocv_slope_v
        self._intercept_v = ocv_v - circuit.ocv_slope_v * self.soc
        self._hysteresis_v = circuit.hysteresis_v * self._hysteresis_scale
        self.r0_ohm: Floats = circuit.r0_ohm * self._resistance_scale
        self._rc_ohm = np.array([circuit.r1_ohm, circuit.r2_ohm]) * self._resistance_scale
