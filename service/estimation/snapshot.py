"""The stored form of what the estimator has learnt."""

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeFloat, ValidationError

from drivers.arrays import Bools, Floats
from service.estimation.states import State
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
    states: dict[str, _Stored]


def encode(
    cell: str, capacity_ah: Floats, summary: Summary, known: Bools, hysteresis: Floats
) -> dict[str, Any]:
    states = {
        name: _Stored(
            mean=_rounded(summary.mean[state]),
            own_sigma=_rounded(summary.own[state]),
            shared_sigma=round(summary.shared[state], 7),
        )
        for name, state in STORED.items()
    }
    return _Snapshot(
        version=1,
        cell=cell,
        capacity_ah=_rounded(capacity_ah),
        known=known.tolist(),
        hysteresis=_rounded(hysteresis),
        states=states,
    ).model_dump()


def decode(
    snapshot: object, cell: str, capacity_ah: Floats, blank: Summary
) -> tuple[Summary, Bools, Floats]:
    """Fill in `blank`, and return it with the known cells and their hysteresis states."""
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
    lengths = {len(stored.known), len(stored.hysteresis)}
    lengths |= {
        len(row) for state in stored.states.values() for row in (state.mean, state.own_sigma)
    }
    if stored.states.keys() != STORED.keys() or lengths != {len(capacity_ah)}:
        raise ValueError("the saved estimate is incomplete")
    for name, state in STORED.items():
        blank.mean[state] = stored.states[name].mean
        blank.own[state] = stored.states[name].own_sigma
        blank.shared[state] = stored.states[name].shared_sigma
    return blank, np.array(stored.known), np.clip(stored.hysteresis, -1, 1)


def _rounded(values: Floats) -> list[float]:
    return [round(value, 7) for value in values.tolist()]
