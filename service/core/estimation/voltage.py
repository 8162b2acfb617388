"""What a window's voltages say about the states."""

import math

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import everywhere, mean_of, median_of, smallest
from service.core.cells.model import CellModel, Parameters
from service.core.estimation.belief import Belief, Observation, Surprise, corrected
from service.core.estimation.counter import WINDOW_S
from service.core.estimation.states import SAG_ERROR, State
from service.core.window import Window

CURVE_SHARE = 0.6  # of the fit's voltage error that is still there at rest
SHAPE_SPAN = 0.3  # cells this far apart in SOC share none of that error
LEARNT_SPAN = 0.05  # the same for a learnt curve, whose errors lie between its knots
SLOPE_ERRORS = 0.05, 0.4  # of a learnt curve, and of a guessed one
# A guessed curve is off by this SOC sideways, and errs alike over this length, in which half a volt
# counts like the whole SOC. At rest, that many windows count as one.
GUESS_SOC, GUESS_SPAN, GUESS_SLOPE_V, GUESS_WINDOWS = 0.02, 0.1, 0.5, 50
DROP_SHARE = 0.08  # of the load's drop, which errs like the curve as resistance changes with SOC
USUAL_OHMICS = 0.25  # by which the resistances of sound cells differ
NOISE_V = 0.0006  # of one window's mean, with what the leads and the table's kinks add
LOAD_NOISE = 0.07  # of the ohmic drop
# What a straight line misses of the curve is the same for many windows. Taken as fresh evidence
# each time, every kink of the table would seem to pin the SOC down.
BEND_WINDOWS = 50.0
FIRST_BEND_WINDOWS = 10.0
DRIVEN_OHMICS = 4.0  # a steady current drops up to this many times its ohmic part
LEAST_SIGMA = 0.001
FLATTEST_V = 0.01  # per unit of SOC; callers divide by the slope

_MOST_PASSES = 8
_NEAR = 0.002  # SOC; no need to linearise again for a smaller step

# The five-point Gauss-Hermite rule for a unit normal.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_WEIGHTS /= _WEIGHTS.sum()


def _coldness(ohmic: Floats) -> Floats:
    """From 0 to 1. Cold bends a cell's curve, and unlike a loose joint it reaches a neighbour."""
    beside = np.concatenate([[-np.inf], ohmic, [-np.inf]])
    shared = np.minimum(ohmic, np.maximum(beside[:-2], beside[2:]))
    coldness: Floats = (shared - smallest(ohmic) - USUAL_OHMICS).clip(0, 1)
    return coldness


class Readings:
    """A window's voltages set against the model, around given SOCs by hypothesis and cell."""

    def __init__(
        self, model: CellModel, window: Window, soc: Floats, sigma: Floats, weight: Floats
    ) -> None:
        self.model, self.window, self.soc, self._weight = model, window, soc, weight
        self.sigma = np.maximum(sigma, LEAST_SIGMA)
        nodes = soc - window.charge_since + np.multiply.outer(_NODES, self.sigma)
        around = model.at(nodes, window.temperature_c)
        cell = self.cell = Parameters(*(values[len(_NODES) // 2] for values in around))
        self._nodes_v = around.ocv_v + (around.hysteresis_v - cell.hysteresis_v) * window.hysteresis
        # Rivals are judged on the OCV alone. A fit's resistances ripple with SOC, and in a bank
        # the ripple that happened to suit the cell would outvote the voltage at rest.
        self.usual = cell = Parameters(*(weight @ values for values in cell))

        self.ohmic_v = cell.r0_ohm * window.current_a
        self._loop_v = self.cell.hysteresis_v * window.hysteresis
        self.unknown_v = window.unknown_a * (cell.r0_ohm + cell.r1_ohm + cell.r2_ohm)
        self.drop_v = self.ohmic_v + window.polarisation_v
        self.load_v = cell.r0_ohm * window.rms_a + np.abs(window.polarisation_v) + self.unknown_v
        self.rested_v = window.voltage_v - self.drop_v - self._loop_v

    def slope_v(self) -> Floats:
        """Per cell, the OCV's slope on the flatter side of its SOC, over the range of doubt."""
        middle = len(_NODES) // 2
        rise_v = np.diff(self._nodes_v[[0, middle, -1]], axis=0).min(axis=0)
        slope_v: Floats = self._weight @ (rise_v / (_NODES[-1] * self.sigma))
        return np.maximum(slope_v, FLATTEST_V)

    def driven_v(self, resistance: Floats) -> float:
        """The median cell's drop, without what is only relaxing from an earlier load."""
        reach_v = DRIVEN_OHMICS * np.abs(self.ohmic_v)
        drop_v = np.sign(self.ohmic_v) * np.minimum(np.abs(self.drop_v), reach_v)
        return median_of(drop_v * np.maximum(resistance, 1))

    def observe(self, belief: Belief, cells: Bools, first: bool) -> Observation:
        # The slope is a regression over the SOC's whole range of doubt. A tangent would take
        # every ripple of a flat curve for information.
        cell, window = self.usual, self.window
        ocv_v = np.einsum("n,nhc->hc", _WEIGHTS, self._nodes_v)
        rise_v = np.einsum("n,nhc->hc", _WEIGHTS * _NODES, self._nodes_v)
        bend = np.einsum("n,nhc->hc", _WEIGHTS, (self._nodes_v - ocv_v) ** 2) - rise_v**2

        curve_v = CURVE_SHARE * self.cell.error_v
        apart = self.soc - self.soc.mean(axis=1, keepdims=True)
        gradient, slope_v = np.zeros_like(belief.mean), rise_v / self.sigma
        gradient[:, State.OHMIC] = self.ohmic_v
        gradient[:, State.SAG] = cell.r0_ohm * window.rms_a
        shared_v, own_v = self._guess_v(slope_v) if self.model.guessed and not first else (0, 0)
        gradient[:, State.SAG] += shared_v / SAG_ERROR
        gradient[:, State.POLARISATION] = window.polarisation_v
        gradient[:, State.SLOWING] = window.slowing_v
        gradient[:, State.BRANCH] = gradient[:, State.HISTORY] = cell.hysteresis_v
        gradient[:, State.LAG] = gradient[:, State.CHANNEL] = 1.0
        gradient[:, State.SHAPE] = curve_v * np.clip(apart / SHAPE_SPAN, -1, 1)
        if coverage := self.model.coverage:
            shown = (coverage.low_soc < self.soc) & (self.soc < coverage.high_soc)
            gradient[:, State.SHAPE] += np.where(shown, *SLOPE_ERRORS) * slope_v * apart
            gradient[:, State.SHAPE] += shown * curve_v * np.clip(apart / LEARNT_SPAN, -1, 1)
        if not self.model.has_plateau:
            gradient[:, State.SHAPE] += curve_v * _coldness(belief.average[State.OHMIC])
        gradient[:, State.CURVE] = np.hypot(curve_v, DROP_SHARE * self.load_v)
        gradient[:, State.LOOP] = cell.hysteresis_v * window.hysteresis
        errors_v = np.einsum("hsc,hsc->hc", gradient, belief.mean)
        gradient[:, State.SOC] = slope_v
        expected_v = ocv_v + slope_v * (belief.mean[:, State.SOC] - self.soc) + errors_v

        noise = NOISE_V**2 + (LOAD_NOISE * cell.r0_ohm * window.rms_a) ** 2 + self.unknown_v**2
        noise += own_v**2
        windows = FIRST_BEND_WINDOWS if first else BEND_WINDOWS
        noise = noise + np.maximum(bend, 0) * windows / max(window.duration_s / WINDOW_S, 1)
        residual_v = np.where(cells, self.rested_v - expected_v, 0.0)
        return Observation(residual_v, gradient, np.where(cells, noise, np.inf))

    def _guess_v(self, slope_v: Floats) -> tuple[float, float]:
        """Shared noise and each cell's own, so that a stretch of a guessed curve counts only once.

        Else its shape, which is another make's, would be read as capacity or a sensor's offset,
        and pull a good count away. On a plateau it would part the cells too.
        """
        slope = mean_of(np.abs(self._weight @ slope_v))
        moved = abs(mean_of(self.window.charge)) * (1 + slope / GUESS_SLOPE_V)
        times = math.sqrt(min(GUESS_SPAN / (moved + 1e-9), GUESS_WINDOWS))
        error_v = times * math.hypot(mean_of(self.usual.error_v), GUESS_SOC * slope)
        return error_v, error_v * self.model.has_plateau

    def correct(self, belief: Belief, cells: Bools, first: bool = False) -> tuple[Belief, Surprise]:
        """Linearise where the cells turn out to be, which at a knee is far from the forecast."""
        readings, passes = self, 0
        while True:
            passes += 1
            after, surprise = corrected(belief, readings.observe(belief, cells, first))
            step = after.mean[:, State.SOC] - readings.soc
            sigma = np.sqrt(after.variance(State.SOC))
            settled = (np.abs(step) < readings.sigma / 2 + _NEAR) & (sigma < 2 * readings.sigma)
            if everywhere(settled) or passes == _MOST_PASSES:
                return after, surprise
            del after  # before the next one is made: it may be megabytes
            # Damped, as full steps bounce between a plateau and the wall at its end.
            soc = np.clip(readings.soc + 0.7 * step, -0.02, 1.02)
            sigma = np.sqrt(readings.sigma * sigma)
            readings = Readings(self.model, self.window, soc, sigma, self._weight)
