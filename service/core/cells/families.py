"""First guesses for an owner who knows only the chemistry.

Each curve is a round-figure middle of the makes in docs/cells.md, and its error is how far those
makes lie from it. Resistances are at the low end of the range, since the test of a channel holds
a cell to a part of them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from service.core.cells.model import CellModel, Coverage
from service.core.cells.tables import ERROR, ROOM_C, Tables

FAMILIES = ("lfp", "nmc", "other")

_TAU1_S, _TAU2_S, _HYSTERESIS_RATE = 15.0, 300.0, 35.0
_ACTIVATION_K = 2500.0, 3000.0, 3500.0


class _Family(NamedTuple):
    limits_v: tuple[float, float]
    hysteresis_v: float
    ohm_ah: tuple[float, float, float]  # r0, r1 and r2 of a cell of 1 Ah
    soc_sigma: tuple[float, float, float]  # see `Coverage`
    curve: tuple[tuple[float, float, float], ...]  # SOC in per cent, OCV and its RMS error


_LFP = _Family(
    limits_v=(2.5, 3.65),
    hysteresis_v=0.025,
    ohm_ah=(0.05, 0.02, 0.04),
    soc_sigma=(0.03, 0.005, 0.005),
    curve=(
        (0, 2.55, 0.12),
        (1, 2.83, 0.12),
        (2, 2.98, 0.10),
        (3.5, 3.08, 0.09),
        (5, 3.145, 0.07),
        (7.5, 3.19, 0.05),
        (10, 3.205, 0.035),
        (15, 3.222, 0.03),
        (20, 3.242, 0.025),
        (30, 3.275, 0.025),
        (40, 3.29, 0.025),
        (60, 3.30, 0.025),
        (70, 3.32, 0.025),
        (80, 3.334, 0.02),
        (90, 3.338, 0.02),
        (96, 3.345, 0.02),
        (98, 3.365, 0.03),
        (99, 3.41, 0.04),
        (99.5, 3.46, 0.05),
        (100, 3.55, 0.05),
    ),
)
_NMC = _Family(
    limits_v=(2.75, 4.2),
    hysteresis_v=0.006,
    ohm_ah=(0.06, 0.025, 0.07),
    soc_sigma=(0.03, 0.11, 0.015),
    curve=(
        (0, 2.93, 0.15),
        (1, 3.11, 0.11),
        (2, 3.21, 0.10),
        (5, 3.34, 0.12),
        (10, 3.45, 0.13),
        (20, 3.55, 0.12),
        (30, 3.63, 0.11),
        (50, 3.75, 0.10),
        (70, 3.91, 0.06),
        (80, 3.99, 0.045),
        (90, 4.08, 0.025),
        (95, 4.115, 0.02),
        (100, 4.17, 0.02),
    ),
)
# Its voltages are shares of the way from the lower limit to the upper.
_OTHER = _Family(
    limits_v=(0.0, 1.0),
    hysteresis_v=0.006,
    ohm_ah=(0.03, 0.015, 0.03),
    soc_sigma=(0.04, 0.12, 0.03),
    curve=(
        (0, 0.08, 0.10),
        (1, 0.24, 0.10),
        (2, 0.33, 0.10),
        (5, 0.43, 0.10),
        (10, 0.49, 0.10),
        (30, 0.58, 0.09),
        (50, 0.65, 0.09),
        (70, 0.73, 0.09),
        (90, 0.84, 0.09),
        (97, 0.90, 0.07),
        (100, 0.96, 0.03),
    ),
)


def family(name: str, min_v: float | None = None, max_v: float | None = None) -> CellModel:
    """A cell of 1 Ah. Only `other` takes its voltages from the limits, and it needs both."""
    if name != "other":
        return _model(name, _LFP if name == "lfp" else _NMC, 0.0, 1.0)
    if min_v is None or max_v is None or not 0 < min_v < max_v <= 5:
        raise ValueError(
            'the family "other" needs the lowest and the highest voltage of its data sheet, '
            "in that order and within 0 to 5 V"
        )
    return _model(name, _OTHER, min_v, max_v - min_v)


def family_name(model: CellModel) -> str:
    """Of any model, by its upper limit."""
    if model.coverage:
        return model.coverage.family
    for name, known in ("lfp", _LFP), ("nmc", _NMC):
        if abs(model.max_v - known.limits_v[1]) < 0.11:
            return name
    return "other"


def family_of(model: CellModel) -> CellModel:
    """The first guess for any cell of this one's chemistry and size."""
    guess = family(family_name(model), model.min_v, model.max_v)
    return guess.scaled(model.capacity_ah)


def as_guess(model: CellModel) -> CellModel:
    """Its curve, trusted no more than its family's."""
    guess, values = family_of(model), model.tables.values.copy()
    values[ERROR] = np.maximum(values[ERROR], guess.at(model.tables.soc, ROOM_C).error_v)
    return replace(model.with_values(values), coverage=guess.coverage)


def _model(name: str, known: _Family, base_v: float, scale: float) -> CellModel:
    soc_pct, ocv_v, error_v = np.array(known.curve).T
    flat = np.outer([known.hysteresis_v, *known.ohm_ah], np.ones(len(soc_pct)))
    values = np.vstack([base_v + scale * ocv_v, flat, scale * error_v])
    min_v, max_v = (base_v + scale * limit for limit in known.limits_v)
    return CellModel(
        name=name,
        capacity_ah=1.0,
        min_v=min_v,
        max_v=max_v,
        tau1_s=_TAU1_S,
        tau2_s=_TAU2_S,
        hysteresis_rate=_HYSTERESIS_RATE,
        tables=Tables(soc_pct / 100, np.array([ROOM_C]), values[:, None], np.array(_ACTIVATION_K)),
        coverage=Coverage(name, 0.0, 0.0, known.soc_sigma, 0.0),
    )
