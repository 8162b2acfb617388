"""The filter's measurement model: what a window's voltages say about the states.

The OCV curve is linearised by regression over each SOC's spread, and again where the update puts
it. That is iterated posterior linearisation (García-Fernández et al., 2015).
"""

import math

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import everywhere, mean_of
from service.core import tuning
from service.core.cells.model import CellModel, Parameters
from service.core.estimation.belief import Belief, Innovation, Observation, updated
from service.core.estimation.states import State
from service.core.window import Window

# The five-point Gauss-Hermite rule for a unit normal.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_WEIGHTS /= _WEIGHTS.sum()


class Voltages:
    """A window's voltages set against the model, around given SOCs by hypothesis and cell."""

    def __init__(
        self, model: CellModel, window: Window, soc: Floats, sigma: Floats, weight: Floats
    ) -> None:
        self.model, self.window, self.soc, self._weight = model, window, soc, weight
        self.sigma = np.maximum(sigma, tuning.BLUR_SOC)
        nodes = soc - window.charge_since + np.multiply.outer(_NODES, self.sigma)
        around = model.at(nodes, window.temperature_c)
        cell = self.cell = Parameters(*(values[len(_NODES) // 2] for values in around))
        self._nodes_v = around.ocv_v + (around.hysteresis_v - cell.hysteresis_v) * window.hysteresis
        # Hypotheses are judged on the OCV alone. A fit's resistances ripple with SOC, and
        # the ripple that happened to suit the cell would outvote the voltage at rest.
        self.usual = cell = Parameters(*(weight @ values for values in cell))

        self.ohmic_v = cell.r0_ohm * window.current_a
        self._loop_v = self.cell.hysteresis_v * window.hysteresis
        self.unknown_v = window.unknown_a * (cell.r0_ohm + cell.r1_ohm + cell.r2_ohm)
        self.drop_v = self.ohmic_v + window.polarisation_v
        self.load_v = cell.r0_ohm * window.rms_a + np.abs(window.polarisation_v) + self.unknown_v
        self.rested_v = window.voltage_v - self.drop_v - self._loop_v

    def slope_v(self) -> Floats:
        """Per cell, the OCV's slope on the flatter side of its SOC, over its spread."""
        middle = len(_NODES) // 2
        rise_v = np.diff(self._nodes_v[[0, middle, -1]], axis=0).min(axis=0)
        slope_v: Floats = self._weight @ (rise_v / (_NODES[-1] * self.sigma))
        return np.maximum(slope_v, tuning.LEAST_SLOPE_V)

    def observe(self, belief: Belief, cells: Bools, first: bool) -> Observation:
        # A tangent would take every ripple of a flat curve for information.
        cell, window = self.usual, self.window
        ocv_v = np.einsum("n,nhc->hc", _WEIGHTS, self._nodes_v)
        rise_v = np.einsum("n,nhc->hc", _WEIGHTS * _NODES, self._nodes_v)
        bend = np.einsum("n,nhc->hc", _WEIGHTS, (self._nodes_v - ocv_v) ** 2) - rise_v**2

        curve_v = tuning.CURVE_SHARE * self.cell.error_v
        apart = self.soc - self.soc.mean(axis=1, keepdims=True)
        gradient, slope_v = np.zeros_like(belief.mean), rise_v / self.sigma
        gradient[:, State.OHMIC] = self.ohmic_v
        gradient[:, State.SAG] = cell.r0_ohm * window.rms_a
        shared_v, own_v = self._guess_v(slope_v) if self.model.guessed and not first else (0, 0)
        gradient[:, State.SAG] += shared_v / tuning.SAG_ERROR
        gradient[:, State.POLARISATION] = window.polarisation_v
        gradient[:, State.SLOWING] = window.slowing_v
        gradient[:, State.BRANCH] = gradient[:, State.HISTORY] = cell.hysteresis_v
        gradient[:, State.LAG] = gradient[:, State.CHANNEL] = 1.0
        gradient[:, State.SHAPE] = curve_v * np.clip(apart / (2 * tuning.CURVE_SPAN), -1, 1)
        if coverage := self.model.coverage:  # its slope is a guess where the pack has not been
            shown = (coverage.low_soc < self.soc) & (self.soc < coverage.high_soc)
            error = np.where(shown, tuning.LEARNT_SLOPE, tuning.GUESSED_SLOPE)
            gradient[:, State.SHAPE] += error * slope_v * apart
            gradient[:, State.SHAPE] += shown * curve_v * np.clip(apart / tuning.SWING_SOC, -1, 1)
        gradient[:, State.CURVE] = np.hypot(curve_v, tuning.LOAD_NOISE * self.load_v)
        gradient[:, State.LOOP] = cell.hysteresis_v * window.hysteresis
        errors_v = np.einsum("hsc,hsc->hc", gradient, belief.mean)
        gradient[:, State.SOC] = slope_v
        expected_v = ocv_v + slope_v * (belief.mean[:, State.SOC] - self.soc) + errors_v

        noise = (
            tuning.NOISE_V**2
            + (tuning.LOAD_NOISE * cell.r0_ohm * window.rms_a) ** 2
            + self.unknown_v**2
        )
        noise += own_v**2
        # What a straight line misses of the curve is the same for many windows.
        windows = tuning.FIRST_WINDOWS if first else tuning.CORRELATED_WINDOWS
        noise = noise + np.maximum(bend, 0) * windows / max(window.duration_s / tuning.WINDOW_S, 1)
        residual_v = np.where(cells, self.rested_v - expected_v, 0.0)
        return Observation(residual_v, gradient, np.where(cells, noise, np.inf))

    def _guess_v(self, slope_v: Floats) -> tuple[float, float]:
        """Shared noise and each cell's own, so that a stretch of a guessed curve counts only once.

        Else its shape, which is another make's, would be read as capacity or a sensor's offset,
        and pull a good count away. On a plateau it would part the cells too.
        """
        slope = mean_of(np.abs(self._weight @ slope_v))
        moved = abs(mean_of(self.window.charge)) * (1 + 2 * slope)  # half a volt is a whole SOC
        times = math.sqrt(min(tuning.LEG_SOC / (moved + 1e-9), tuning.CORRELATED_WINDOWS))
        error_v = times * math.hypot(mean_of(self.usual.error_v), tuning.KNEE_SOC * slope)
        return error_v, error_v * self.model.has_plateau

    def update(
        self, belief: Belief, cells: Bools, first: bool = False
    ) -> tuple[Belief, Innovation]:
        """Linearise where the cells turn out to be, which at a knee is far from the forecast."""
        voltages, passes = self, 0
        while True:
            passes += 1
            after, innovation = updated(belief, voltages.observe(belief, cells, first))
            step = after.mean[:, State.SOC] - voltages.soc
            sigma = np.sqrt(after.variance(State.SOC))
            near = np.abs(step) < voltages.sigma / 2 + tuning.FINE_SOC
            if everywhere(near & (sigma < 2 * voltages.sigma)) or passes == tuning.MOST_STEPS:
                return after, innovation
            del after  # before the next one is made: it may be megabytes
            # Damped, as full steps bounce between a plateau and the wall at its end.
            soc = (voltages.soc + tuning.DAMPING * step).clip(-tuning.KNEE_SOC, 1 + tuning.KNEE_SOC)
            sigma = np.sqrt(voltages.sigma * sigma)
            voltages = Voltages(self.model, self.window, soc, sigma, self._weight)
