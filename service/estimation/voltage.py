"""What a window's voltages say about the states."""

from dataclasses import replace

import numpy as np

from drivers.arrays import Bools, Floats
from service.cells.model import CellModel, Parameters
from service.estimation.belief import Belief, Observation, Surprise, corrected
from service.estimation.counter import Window
from service.estimation.states import UNKNOWN_C_RATE, UNKNOWN_SPREAD, State

# Gauss-Hermite rule of five points for a unit normal.
NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
NODE_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()

END_SLOPE_V = 2.0  # least slope of the OCV beyond empty and full, which anchors the count there
CURVE_SHARE = 0.6  # of the fit's voltage error that is still there at rest
SHAPE_SPAN = 0.3  # cells this far apart in SOC share none of that error
NOISE_V = 0.0003
LOAD_NOISE = 0.05  # of the ohmic drop
NOISE_S = 5.0
BEND = 10.0
MAX_PASSES = 8


class Curve:
    """The OCV at 25 degrees as one table, for the many look-ups that a correction needs."""

    def __init__(self, model: CellModel) -> None:
        self._model = model
        self._soc = np.concatenate([[-1.0], np.linspace(0, 1, 1001), [2.0]])
        self._temperature_c = np.inf
        self.follow(25.0)

    def follow(self, temperature_c: float) -> None:
        if abs(temperature_c - self._temperature_c) < 1.0:
            return
        self._temperature_c = temperature_c
        ocv_v = np.maximum.accumulate(self._model.at(self._soc[1:-1], temperature_c).ocv_v)
        low_v, high_v = np.maximum(np.diff(ocv_v)[[0, -1]] * 1000, END_SLOPE_V)
        self._ocv_v = np.concatenate([[ocv_v[0] - low_v], ocv_v, [ocv_v[-1] + high_v]])

    def ocv_v(self, soc: Floats) -> Floats:
        return np.interp(soc, self._soc, self._ocv_v)

    def soc(self, ocv_v: Floats) -> Floats:
        return np.interp(ocv_v, self._ocv_v, self._soc)


class Readings:
    """One window's voltages, set against the model at the SOCs that a belief holds."""

    def __init__(
        self, model: CellModel, curve: Curve, window: Window, soc: Floats, noise_s: float
    ) -> None:
        self._model, self._curve, self.window, self._noise_s = model, curve, window, noise_s
        self._evaluate(soc)

    def _evaluate(self, soc: Floats) -> None:
        window = self.window
        inside = np.clip(soc - window.charge_since, 0, 1)
        cell: Parameters = self._model.at(inside, window.temperature_c)
        self.cell = cell
        self.ohmic_v = cell.r0_ohm * window.current_a
        self.polarisation_v = cell.r1_ohm * window.fast_a + cell.r2_ohm * window.slow_a
        self.loop_v = cell.hysteresis_v * window.hysteresis
        self.resistance_ohm = cell.r0_ohm + cell.r1_ohm + cell.r2_ohm
        self.unknown_v = (
            window.blind
            * UNKNOWN_C_RATE
            * self._model.speedup
            * self._model.capacity_ah
            * self.resistance_ohm
        )
        warmth_v = cell.ocv_v - self._curve.ocv_v(inside)
        self.rested_v = (
            window.voltage_v - self.ohmic_v - self.polarisation_v - self.loop_v - warmth_v
        )

    def correct(self, belief: Belief, fresh: bool) -> tuple[Belief, Surprise]:
        """Linearise where the cells turn out to be, which at a knee is far from the forecast."""
        soc, sigma = belief.mean[:, State.SOC], np.sqrt(belief.variance(State.SOC))
        if fresh:
            sigma = np.minimum(sigma, 0.005)
        for _ in range(MAX_PASSES):
            after, surprise = corrected(belief, self._observe(belief, soc, sigma))
            step = after.mean[:, State.SOC] - soc
            if not fresh and (np.abs(step) < 0.5 * sigma + 1e-4).all():
                break
            soc = np.clip(soc + 0.7 * step, -0.02, 1.02)
            sigma = np.sqrt(sigma * np.sqrt(after.variance(State.SOC)))
            self._evaluate(soc)
        return after, surprise

    def _observe(self, belief: Belief, soc: Floats, sigma: Floats) -> Observation:
        # The slope is a regression over the SOC's whole range of doubt. A tangent would take
        # every ripple of a flat curve for information.
        window, cell = self.window, self.cell
        sigma = np.maximum(sigma, 1e-3)
        nodes_v = self._curve.ocv_v(
            (soc - window.charge_since)[..., None] + sigma[..., None] * NODES
        )
        ocv_v = nodes_v @ NODE_WEIGHTS
        rise_v = nodes_v @ (NODE_WEIGHTS * NODES)
        bend = np.maximum((nodes_v - ocv_v[..., None]) ** 2 @ NODE_WEIGHTS - rise_v**2, 0)

        curve_v = CURVE_SHARE * cell.error_v
        apart = soc - soc.mean(axis=1, keepdims=True)
        gradient = np.zeros_like(belief.mean)
        gradient[:, State.OHMIC] = self.ohmic_v
        gradient[:, State.POLARISATION] = self.polarisation_v
        gradient[:, State.BRANCH] = cell.hysteresis_v
        gradient[:, State.LAG] = gradient[:, State.CHANNEL] = 1.0
        gradient[:, State.SHAPE] = curve_v * np.clip(apart / SHAPE_SPAN, -1, 1)
        gradient[:, State.CURVE] = curve_v
        gradient[:, State.LOOP] = self.loop_v
        errors_v = np.einsum("hsc,hsc->hc", gradient, belief.mean)
        gradient[:, State.SOC] = slope_v = rise_v / sigma
        expected_v = ocv_v + slope_v * (belief.mean[:, State.SOC] - soc) + errors_v

        noise = (
            NOISE_V**2
            + (LOAD_NOISE * cell.r0_ohm * window.rms_a) ** 2
            + BEND * bend
            + self.unknown_v**2
        )
        if window.duration_s > self._noise_s:
            noise = noise * max(self._noise_s / window.duration_s, 0.2)
        return Observation(
            np.where(window.read, self.rested_v - expected_v, 0.0),
            gradient,
            np.where(window.read, noise, np.inf),
        )

    def _load_v(self) -> Floats:
        return (
            np.abs(self.cell.r0_ohm * self.window.rms_a)
            + np.abs(self.polarisation_v)
            + self.unknown_v
        )

    def seed(self, belief: Belief, cells: Bools) -> Belief:
        """Place cells of unknown SOC by how far their voltage stands from the others'."""
        read = self.window.read
        soc = belief.mean[:, State.SOC]
        others = read & ~cells if (read & ~cells).any() else read
        level = np.median(soc[:, others], axis=1, keepdims=True)
        excess_v = self.rested_v - self._curve.ocv_v(soc)
        apart_v = (
            self.rested_v
            - np.median(excess_v[:, others], axis=1, keepdims=True)
            - self._curve.ocv_v(level)
        )
        doubt_v = 0.003 + 0.5 * self._load_v()
        apart_v -= np.clip(apart_v, -doubt_v, doubt_v)
        placed = np.clip(self._curve.soc(self._curve.ocv_v(level) + apart_v), 0, 1)
        placed = np.where(apart_v == 0, level, placed)

        mean, own, shared = belief.mean.copy(), belief.own.copy(), belief.shared.copy()
        mean[:, State.SOC, cells] = placed[:, cells]
        own[:, State.SOC, :, cells] = own[:, :, State.SOC, cells] = 0.0
        spread = UNKNOWN_SPREAD**2 * (1 - 1 / len(cells)) + (placed - level) ** 2
        own[:, State.SOC, State.SOC, cells] = spread[:, cells]
        shared[:, :, State.SOC, cells] = shared[:, :, State.SOC, others].mean(axis=2, keepdims=True)
        self._evaluate(mean[:, State.SOC])
        return replace(belief, mean=mean, own=own, shared=shared)

    def contradicts(self, belief: Belief) -> Bools:
        """The cells whose voltage no hypothesis can explain, with every error at its worst."""
        soc = belief.mean[:, State.SOC] - self.window.charge_since
        reach = 3 * np.sqrt(belief.variance(State.SOC)) + 0.02
        low_v, high_v = self._curve.ocv_v(soc - reach), self._curve.ocv_v(soc + reach)
        slack_v = 0.01 + 3 * self.cell.error_v + 1.5 * self.cell.hysteresis_v + 1.5 * self._load_v()
        beyond = (self.rested_v < low_v - slack_v) | (self.rested_v > high_v + slack_v)
        contradicted: Bools = beyond.all(axis=0) & self.window.read
        return contradicted
