"""The stored form of what the estimator has learnt."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeFloat, ValidationError

from drivers.arrays import Bools, Floats
from service.cells.model import CellModel
from service.estimation.states import DAY_S, SELF_DISCHARGE, State
from service.estimation.summary import Summary

# The other states are renewed within an hour of use, and are not worth keeping.
STORED = {
    "soc": State.SOC,
    "cell_gain": State.CELL_GAIN,
    "ohmic": State.OHMIC,
    "polarisation": State.POLARISATION,
    "pack_gain": State.PACK_GAIN,
    "offset_a": State.OFFSET,
}

UNKNOWN_AGE_S = 30 * DAY_S
UNWATCHED_C_RATE = 0.2
UNSAVED_SOC = 0.002  # about what moves between two saves
STALE_SHARE = 0.3  # how far a saved polarisation may be off
_DIGITS = 7


class Memory(NamedTuple):
    summary: Summary
    known: Bools
    hysteresis: Floats
    slow_v: Floats  # across the slow RC pair


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Stored(_Strict):
    mean: list[float]
    own_sigma: list[NonNegativeFloat]
    shared_sigma: NonNegativeFloat


class _Snapshot(_Strict):
    version: Literal[1]
    cell: str
    capacity_ah: list[float]
    known: list[bool]
    hysteresis: list[float]
    slow_v: list[float]
    states: dict[str, _Stored]


def encode(memory: Memory, cell: str, capacity_ah: Floats) -> dict[str, Any]:
    states = {
        name: _Stored(
            mean=_rounded(memory.summary.mean[state]),
            own_sigma=_rounded(memory.summary.own[state]),
            shared_sigma=round(float(memory.summary.shared[state]), _DIGITS),
        )
        for name, state in STORED.items()
    }
    return _Snapshot(
        version=1,
        cell=cell,
        capacity_ah=_rounded(capacity_ah),
        known=memory.known.tolist(),
        hysteresis=_rounded(memory.hysteresis),
        slow_v=_rounded(memory.slow_v),
        states=states,
    ).model_dump()


def decode(snapshot: object, cell: str, capacity_ah: Floats, blank: Summary) -> Memory:
    """States that were not stored keep their values in `blank`, which is filled in."""
    try:
        stored = _Snapshot.model_validate(snapshot)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "its top level"
        raise ValueError(f"the saved estimate is unreadable at {where}: {first['msg']}") from None
    if (stored.cell, stored.capacity_ah) != (cell, _rounded(capacity_ah)):
        raise ValueError(
            f"the saved estimate is of another pack ({len(stored.capacity_ah)} cells of "
            f"{stored.cell}); the cell model, the cell count or a capacity has changed"
        )
    rows = [row for state in stored.states.values() for row in (state.mean, state.own_sigma)]
    lengths = {len(stored.known), len(stored.hysteresis), len(stored.slow_v), *map(len, rows)}
    if stored.states.keys() != STORED.keys() or lengths != {len(capacity_ah)}:
        raise ValueError("the saved estimate is incomplete")
    for name, state in STORED.items():
        blank.mean[state] = stored.states[name].mean
        blank.own[state] = stored.states[name].own_sigma
        blank.shared[state] = stored.states[name].shared_sigma
    if (np.abs(blank.mean[State.SOC] - 0.5) > 1).any():
        raise ValueError("the saved estimate has an SOC far outside 0 to 1")
    hysteresis, slow_v = np.clip([stored.hysteresis, stored.slow_v], -1, 1)
    return Memory(blank, np.array(stored.known), hysteresis, slow_v)


def aged(memory: Memory, model: CellModel, age_s: float | None) -> Memory:
    """The pack may have been used meanwhile: its level fades quickly, its differences slowly."""
    if age_s is None or not 0 <= age_s < math.inf:
        age_s = UNKNOWN_AGE_S
    slow_v = memory.slow_v * math.exp(-age_s / model.tau2_s)
    # A cell that was being balanced may have gone on for a while after the last save.
    r2_ohm = model.at(memory.summary.mean[State.SOC], math.nan).r2_ohm
    balance_a = np.abs(memory.slow_v / r2_ohm - np.median(memory.slow_v / r2_ohm))
    unsaved = np.minimum(balance_a * age_s / 3600 / model.capacity_ah, UNSAVED_SOC)
    age_s *= model.speedup
    used = min(UNWATCHED_C_RATE * age_s / 3600, 0.5)
    mean, own, shared = (part.copy() for part in memory.summary)
    apart = (used * own[State.CELL_GAIN]) ** 2 + SELF_DISCHARGE**2 * age_s / DAY_S
    own[State.SOC] = np.sqrt(own[State.SOC] ** 2 + apart + unsaved**2)
    own[State.LAG] = STALE_SHARE * np.abs(slow_v - np.median(slow_v))
    shared[State.SOC] = math.hypot(shared[State.SOC], used)
    # The differences between cells' branches stay until use is certain, as they explain voltage.
    hysteresis = memory.hysteresis - memory.hysteresis.mean() * -math.expm1(
        -model.hysteresis_rate * used
    )
    return Memory(Summary(mean, own, shared), memory.known, hysteresis, slow_v)


def _rounded(values: Floats) -> list[float]:
    return [round(value, _DIGITS) for value in values.tolist()]
