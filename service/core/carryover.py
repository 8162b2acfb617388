"""The biases, suspicions and allowances that outlast a restart, in one table.

Each has a name in the saved state, and a place in `Memory`. One that is missing from a file, or
does not fit the pack, keeps the value that a first start gives it.
"""

import math
from contextlib import suppress
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from service.core.parsing import rounded_outward

if TYPE_CHECKING:
    from service.core.memory import Memory

_FILTER, _PEERS = "estimator.filter", "diagnosis.peers"
# These are of the saved SOCs, and go if those do.
OF_THE_ESTIMATE = {
    "strayed": f"{_FILTER}.innovations.reach",
    "surprised": f"{_FILTER}.innovations.any_outlier",
    "crept": f"{_FILTER}.drift_bias.while_placed",
    "wandered": f"{_FILTER}.drift_bias.overall",
    "load_bias": f"{_FILTER}.resistance_bias.soc",
    "load_drop_v": f"{_FILTER}.resistance_bias.drop_v",
    "hidden_v": f"{_FILTER}.hidden.volts",
    "hidden_level": f"{_FILTER}.hidden.level",
    "parted": f"{_FILTER}.capacity_bias.soc",
    "parted_rate": f"{_FILTER}.capacity_bias.rate",
    "parted_span": f"{_FILTER}.capacity_bias.span",
    "parted_before": f"{_FILTER}.capacity_bias.before",
    "parted_since": f"{_FILTER}.capacity_bias.since",
    "parted_placed": f"{_FILTER}.capacity_bias.placed",
    "parted_settling_s": f"{_FILTER}.capacity_bias.settling_s",
    "placed_under_a": f"{_FILTER}.resistance_bias.first_a",
    "dosed": f"{_FILTER}.counted",
    "swing": f"{_FILTER}.swing",
    "doubted_s": f"{_FILTER}.inconsistent_s",
    "foreign": f"{_FILTER}.batch.foreign",
    "read_off": f"{_FILTER}.curve_error.read_off",
    "payback": "balancer.usage.payback.stage",
    "held": "estimator.learner.held",
    "discharged": "balancer.usage.discharged",
    "on_trial": "diagnosis.trial.on_trial",
    "run_spent": "diagnosis.budget.spent",
    "run_gap": "diagnosis.budget.gap",
}
OF_THE_PACK = {
    "hot_c": "hot_spot.last_c",
    "cooling_s": "hot_spot.cooling_s",
    "jumped_v": f"{_PEERS}.readings.away_v",
    "jumped": f"{_PEERS}.readings.jumped",
    "excursions": f"{_PEERS}.readings.returns",
    "resistive": f"{_PEERS}.resistive",
    "leak_proofs": f"{_PEERS}.leaks.proofs",
    "leak_proven": f"{_PEERS}.leaks.proven",
    "leak_proven_soc": f"{_PEERS}.leaks.proven_soc",
    "leak_likeliest": f"{_PEERS}.leaks.likeliest",
    "other_seen_s": f"{_PEERS}.other.seen_s",
    "other_unlike_a_leak_s": f"{_PEERS}.other.unlike_a_leak_s",
    "other_c_rate": f"{_PEERS}.other.c_rate",
    "wait_s": f"{_PEERS}.wait_s",
    "waiting_for": f"{_PEERS}.waiting_for",
    "sensor_reversals": f"{_PEERS}.sensor.reversals",
    "sensor_misses": f"{_PEERS}.sensor.misses",
    "sensor_waiting_for": f"{_PEERS}.sensor.hold",
    "sensor_unseen_a": f"{_PEERS}.sensor.unseen_a",
    "unseen_load": "pack_current.rest.loaded",
    "unseen_c_rate": "pack_current.rest.c_rate",
}
CHOICES = {"payback": ("watching", "paying", "over")}
PAIRS = {"held"}  # any other that starts out as None is by cell
LARGEST = 1e12
_DIGITS = 7


def saved(memory: "Memory") -> dict[str, Any]:
    found = {}
    for name, place in (OF_THE_ESTIMATE | OF_THE_PACK).items():
        value = attrgetter(place)(memory)
        if isinstance(value, str):
            found[name] = value
        elif value is not None and math.isfinite(np.sum(value)) and np.any(value):
            numbers = np.asarray(value, float)
            by_cell = numbers.ndim and name not in PAIRS
            found[name] = rounded_outward(numbers) if by_cell else numbers.round(_DIGITS).tolist()
    return found


def resume(memory: "Memory", places: dict[str, str], found: dict[str, Any]) -> None:
    cells = memory.cell_ohm.shape
    for name in places.keys() & found.keys():
        owner_place, _, field = places[name].rpartition(".")
        owner, value = attrgetter(owner_place)(memory), found[name]
        blank = getattr(owner, field)
        if isinstance(blank, str):
            if isinstance(value, str) and value in CHOICES.get(name, (value,)):
                setattr(owner, field, value)
            continue
        like = np.zeros(2 if name in PAIRS else cells) if blank is None else np.asarray(blank)
        with suppress(ValueError, TypeError, OverflowError):
            numbers = np.array(value, float)
            if numbers.shape == like.shape and (np.abs(numbers) < LARGEST).all():
                numbers = numbers.astype(like.dtype)
                whole = tuple(numbers.tolist()) if name in PAIRS else numbers
                setattr(owner, field, whole if like.ndim else numbers.item())
