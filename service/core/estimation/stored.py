"""The stored form of what the estimator has learnt."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat, ValidationError

from drivers.arrays import Bools, Floats
from service.core import tuning
from service.core.cells.model import CellModel
from service.core.estimation import gaussian_sum
from service.core.estimation.belief import Belief
from service.core.estimation.resumption import Resumption
from service.core.estimation.states import State, gain_of
from service.core.estimation.summary import Summary
from service.core.parsing import rounded_outward, unreadable
from service.core.window import DAY_S

# The other states are renewed within an hour of use, and are not worth keeping.
STORED = {
    "soc": State.SOC,
    "cell_gain": State.CELL_GAIN,
    "ohmic": State.OHMIC,
    "polarisation": State.POLARISATION,
    "pack_gain": State.PACK_GAIN,
    "offset_a": State.OFFSET,
    "leak": State.LEAK,
    "offset_v": State.CHANNEL,
}
NOT_IN_VERSION_1 = {"leak", "offset_v"}

_DIGITS = 7


class Lasting(NamedTuple):
    summary: Summary
    known: Bools
    hysteresis: Floats
    slow_v: Floats  # across the slow RC pair
    matched: bool  # no load has yet had the chance to show otherwise
    correlation: Floats  # of each cell's SOC and gain
    unexplained: Floats
    skew: float
    errors: Floats  # as in `Resumption`


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Stored(_Strict):
    mean: list[float]
    own_sigma: list[NonNegativeFloat]
    shared_sigma: NonNegativeFloat


class _Snapshot(_Strict):
    version: Literal[1, 2, 3]
    cell: str
    capacity_ah: list[PositiveFloat]
    known: list[bool]
    hysteresis: list[float]
    slow_v: list[float]
    states: dict[str, _Stored]
    # From version 2.
    matched: bool = True
    correlation: list[Annotated[float, Field(ge=-1, le=1)]] | None = None
    unexplained: list[NonNegativeFloat] | None = None
    skew: float = Field(default=0.0, ge=0, le=1)
    # From version 3.
    sigma: list[Annotated[float, Field(ge=0, le=10)]] | None = None
    relative_sigma: list[Annotated[float, Field(ge=0, le=10)]] | None = None
    unconfirmed: list[Annotated[float, Field(ge=-10, le=10)]] | None = None  # the bias bound


def encode(lasting: Lasting, cell: str, capacity_ah: Floats) -> dict[str, Any]:
    states = {
        name: _Stored(
            mean=_rounded(lasting.summary.mean[state]),
            own_sigma=rounded_outward(lasting.summary.own[state]),
            shared_sigma=round(float(lasting.summary.shared[state]), _DIGITS),
        )
        for name, state in STORED.items()
    }
    return _Snapshot(
        version=3,
        cell=cell,
        capacity_ah=_rounded(capacity_ah),
        known=lasting.known.tolist(),
        hysteresis=lasting.hysteresis.round(3).tolist(),
        slow_v=_rounded(lasting.slow_v),
        states=states,
        matched=lasting.matched,
        correlation=lasting.correlation.round(3).tolist(),
        unexplained=rounded_outward(lasting.unexplained),
        skew=round(lasting.skew, _DIGITS),
        sigma=rounded_outward(lasting.errors[0]),
        relative_sigma=rounded_outward(lasting.errors[1]),
        unconfirmed=rounded_outward(lasting.errors[2]),
    ).model_dump()


def decode(
    snapshot: object,
    cell: str,
    capacity_ah: Floats,
    blank_for: Callable[[bool], Summary],
    learnt: bool,
) -> Lasting:
    """States that were not stored keep the values that `blank_for(matched)` gives them.

    Capacities on a `learnt` cell owe little to the label, so they outlast an edit of it.
    """
    try:
        stored = _Snapshot.model_validate(snapshot)
    except ValidationError as error:
        raise unreadable("the saved estimate", error) from None
    relabelled = learnt and len(stored.capacity_ah) == len(capacity_ah)
    if stored.cell != cell or not (relabelled or stored.capacity_ah == _rounded(capacity_ah)):
        raise ValueError(
            f"the saved estimate is of another pack ({len(stored.capacity_ah)} cells of "
            f"{stored.cell}); the cell model, the cell count or a capacity has changed"
        )
    none = [0.0] * len(capacity_ah)
    correlation, unexplained = stored.correlation or none, stored.unexplained or none
    rows = [row for state in stored.states.values() for row in (state.mean, state.own_sigma)]
    errors = [row or none for row in (stored.sigma, stored.relative_sigma, stored.unconfirmed)]
    rows += [stored.hysteresis, stored.slow_v, correlation, unexplained, *errors]
    names = STORED.keys() - (NOT_IN_VERSION_1 if stored.version == 1 else set())
    if stored.states.keys() != names or {len(stored.known), *map(len, rows)} != {len(none)}:
        raise ValueError("the saved estimate is incomplete")
    blank = blank_for(stored.matched)
    for name, values in stored.states.items():
        state = STORED[name]
        blank.mean[state], blank.own[state] = values.mean, values.own_sigma
        blank.shared[state] = values.shared_sigma
    if stored.capacity_ah != _rounded(capacity_ah):
        _relabel(blank, capacity_ah / stored.capacity_ah)
    if (np.abs(blank.mean[State.SOC] - 0.5) > 1).any():
        raise ValueError("the saved estimate has an SOC far outside 0 to 1")
    # Switching can drive it below nothing, which would then pass for a backwards sensor. Far too
    # much in every cell came of a wrong config, which may have been mended since.
    ohmic = blank.mean[State.OHMIC]
    ohmic[:] = np.maximum(ohmic - max(ohmic.min() - tuning.WORN_OHMICS, 0.0), -1.0)
    hysteresis, slow_v = np.clip([stored.hysteresis, stored.slow_v], -1, 1)
    known, matched = np.array(stored.known), stored.matched
    more = np.array(correlation), np.array(unexplained), stored.skew, np.abs(errors)
    return Lasting(blank, known, hysteresis, slow_v, matched, *more)


def _relabel(summary: Summary, ratio: Floats) -> None:
    """`ratio` is each new label over the old."""
    mean, own, shared = summary
    gain = (1 + mean[State.CELL_GAIN] + mean[State.PACK_GAIN]) * ratio
    mean[State.PACK_GAIN], mean[State.CELL_GAIN] = gain.mean() - 1, gain - gain.mean()
    own[State.CELL_GAIN] *= ratio
    shared[State.PACK_GAIN] *= ratio.mean()


def aged(lasting: Lasting, model: CellModel, age_s: float | None) -> tuple[Belief, Floats]:
    """What is believed now, and the voltage left on the slow RC pair.

    The pack may have stood idle, or been used a little or a lot. Each is kept as a hypothesis, so
    the saved SOC stands unless the voltages refute it, and sigma covers the other cases.
    """
    age_s = _known(age_s)
    slow_v = lasting.slow_v * math.exp(-age_s / model.tau2_s)

    def after(used: float) -> Belief:
        mean, own, shared = (part.copy() for part in lasting.summary)
        covariance = lasting.correlation * own[State.SOC] * own[State.CELL_GAIN]
        apart = (used * own[State.CELL_GAIN]) ** 2 + tuning.SELF_DISCHARGE**2 * age_s / DAY_S
        # The saved sigma is of the distance from a mean which the cell itself has pulled.
        pulled = own[State.SOC] ** 2 / max(len(apart) - 1, 1)
        own[State.SOC] = np.sqrt(own[State.SOC] ** 2 + np.maximum(apart, pulled))
        own[State.LAG] = tuning.MODEL_ERROR * np.abs(slow_v - np.median(slow_v))
        # The differences between cells' branches stay, as they explain voltage.
        mean[State.BRANCH] = lasting.hysteresis.mean() * math.expm1(-model.hysteresis_rate * used)
        belief = Summary(mean, own, shared).belief()
        belief.own[:, State.SOC, State.CELL_GAIN] = covariance
        belief.own[:, State.CELL_GAIN, State.SOC] = covariance
        # An uncounted load moves each cell by its own gain, so a small one goes further.
        return belief.with_shared(State.SOC, used * gain_of(mean) / gain_of(mean).mean())

    used = min(tuning.UNKNOWN_C_RATE * age_s / 3600, 0.5)
    if used <= tuning.HYPOTHESIS_SOC:
        return after(used), slow_v
    idle, brief = after(tuning.SLACK_SOC), after(min(used, tuning.LEG_SOC))
    cases = gaussian_sum.joined([idle, brief, after(used)])
    return replace(cases, log_weight=np.log([tuning.IDLE_ODDS, tuning.IDLE_ODDS / 2, 1])), slow_v


def resumption(lasting: Lasting, model: CellModel, age_s: float | None) -> Resumption:
    mean, own, _ = lasting.summary
    gain = gain_of(mean)
    swappable = lasting.known & (_known(age_s) > tuning.SWAPPING_S)
    sizes = gain, own[State.CELL_GAIN] / gain
    return Resumption(lasting.errors, mean[State.SOC], *sizes, swappable, np.zeros(len(gain)))


def _known(age_s: float | None) -> float:
    return age_s if age_s is not None and 0 <= age_s < math.inf else tuning.AGEING_S


def _rounded(values: Floats) -> list[float]:
    return [round(value, _DIGITS) for value in values.tolist()]
