"""What a fit believes where the data is silent, as extra equations on the regression's unknowns."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from drivers.arrays import Floats
from service.core.cells.tables import ROOM_C, arrhenius
from service.lab.fitting.evidence import Evidence
from service.lab.fitting.knots import COARSE_KNOTS, KNEE_SOC, SOC_KNOTS, STEPS, hats

# Resistance times capacity, for r0, r1 and r2, between power cells and large storage cells.
TYPICAL_OHM_AH = np.array([0.05, 0.025, 0.04])

# Each is the departure, at one knot, that costs as much as the misfit of all the data.
_HYSTERESIS_V = 2.0  # from the typical value
_ASSUMED_HYSTERESIS_V = 0.02
_HYSTERESIS_STEP_V = 0.15
_BEND = 50.0  # change of a branch's slope, relative to that slope
_DRIFT_V = 0.2  # with temperature
_DRIFT_STEP_V = 0.1
_RESISTANCE = 500.0  # relative to the typical value
_ASSUMED_RESISTANCE = 0.5
_RESISTANCE_STEP = 18.0  # relative, from one SOC to the next
_NOT_ARRHENIUS = 12.0  # relative, from one temperature to the next

_FLAT_SLOPE_V = 0.15  # keeps relative measures finite on a plateau

_EACH = np.eye(len(COARSE_KNOTS))
_STEP = np.diff(_EACH, axis=0)
_ONES = np.ones(len(COARSE_KNOTS))

# [resistance, step]. All climb steeply towards empty. What a charge meets near full builds up
# slowly, and in r0 it would spoil the start of every discharge.
_STEP_FREEDOM = np.ones((3, len(_STEP)))
_STEP_FREEDOM[:, COARSE_KNOTS[1:] <= KNEE_SOC] = 3.0
_STEP_FREEDOM[:, COARSE_KNOTS[:-1] >= 0.85] = [[0.2], [2.0], [3.0]]
_UNSEEN_FREEDOM = 0.02  # a slow log alone would pass hysteresis off as resistance


@dataclass(frozen=True)
class Priors:
    nodes_c: Floats
    evidence: Evidence
    slope_v: Floats = field(default_factory=lambda: np.ones(len(SOC_KNOTS) - 2))
    ohm_ah: Floats | None = None  # [resistance, temperature, coarse knot]

    def scaled_to(self, ocv_v: Floats, ohm_ah: Floats) -> Self:
        """Measure relative departures against an earlier fit."""
        slope_v = np.gradient(ocv_v.mean(axis=0), SOC_KNOTS)[1:-1]
        least = np.maximum(np.median(ohm_ah, axis=-1), TYPICAL_OHM_AH[:, None] / 5)[..., None]
        level = np.maximum(ohm_ah @ hats(COARSE_KNOTS, SOC_KNOTS).T, least)
        return replace(self, slope_v=slope_v, ohm_ah=level)

    def equations(self, activation_k: Floats) -> tuple[Floats, Floats]:
        """A matrix and the values that its product with the unknowns should have."""
        parts = [self._branches(), _drift(), _drift()]
        parts += [self._resistance(index, k) for index, k in enumerate(activation_k)]
        matrices, values = zip(*parts, strict=True)
        return block_diag(*matrices), np.concatenate(values)

    def _branches(self) -> tuple[Floats, Floats]:
        hysteresis = np.hstack([-STEPS, STEPS]) / 2
        slopes = np.diff(STEPS, axis=0) / np.diff(SOC_KNOTS)[:, None]
        bends = np.diff(slopes, axis=0) / (np.abs(self.slope_v) + _FLAT_SLOPE_V)[:, None] / _BEND
        leeway_v = _HYSTERESIS_V if self.evidence.has_both_branches else _ASSUMED_HYSTERESIS_V
        return _stack(
            (hysteresis / leeway_v, self.evidence.chemistry.hysteresis_v / leeway_v),
            (np.diff(hysteresis, axis=0) / _HYSTERESIS_STEP_V, 0),
            (block_diag(bends, bends), 0),
        )

    def _resistance(self, index: int, activation_k: float) -> tuple[Floats, Floats]:
        to_room = arrhenius(activation_k, ROOM_C, self.nodes_c)
        typical = TYPICAL_OHM_AH[index] / to_room
        level = typical[:, None] * _ONES if self.ohm_ah is None else self.ohm_ah[index]
        low, high = self.evidence.loaded_soc
        unseen = (COARSE_KNOTS[1:] <= low) | (COARSE_KNOTS[:-1] >= high)
        freedom = np.where(unseen, _UNSEEN_FREEDOM, _STEP_FREEDOM[index])
        along = freedom * (level[:, 1:] + level[:, :-1]) / 2
        # Even a plain discharge shows the climb towards empty, in the rebound that follows it.
        shown = self.evidence.has_pulses | ((COARSE_KNOTS < KNEE_SOC / 2) & (low < KNEE_SOC / 2))
        pull = 1 / np.where(shown, _RESISTANCE, _ASSUMED_RESISTANCE)
        between = np.diff(np.diag(to_room), axis=0)
        at_room = (level * to_room[:, None]).mean(axis=0)
        return _stack(
            (np.kron(np.diag(1 / typical), np.diag(pull)), np.tile(pull, len(typical))),
            (np.kron(np.eye(len(level)), _STEP) / along.reshape(-1, 1) / _RESISTANCE_STEP, 0),
            (np.kron(between, np.diag(1 / at_room)) / _NOT_ARRHENIUS, 0),
        )


def _drift() -> tuple[Floats, Floats]:
    return _stack((_EACH / _DRIFT_V, 0), (_STEP / _DRIFT_STEP_V, 0))


def _stack(*groups: tuple[Floats, Floats | float]) -> tuple[Floats, Floats]:
    values = [np.full(len(rows), value, dtype=float) for rows, value in groups]
    return np.vstack([rows for rows, _ in groups]), np.concatenate(values)
