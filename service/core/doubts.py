"""The doubts, suspicions and debts that outlast a restart, in one table.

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
    "strayed": f"{_FILTER}.surprises.strayed",
    "crept": f"{_FILTER}.surprises.crept",
    "wandered": f"{_FILTER}.surprises.wandered",
    "corrected": f"{_FILTER}.surprises.corrected",
    "suspect_h": f"{_FILTER}.surprises.suspect_h",
    "surprised": f"{_FILTER}.surprises.any_yet",
    "load_bias": f"{_FILTER}.bias.soc",
    "load_drop_v": f"{_FILTER}.bias.drop_v",
    "hidden_v": f"{_FILTER}.hidden.volts",
    "hidden_level": f"{_FILTER}.hidden.level",
    "parted": f"{_FILTER}.parting.soc",
    "parted_rate": f"{_FILTER}.parting.rate",
    "parted_span": f"{_FILTER}.parting.span",
    "parted_before": f"{_FILTER}.parting.before",
    "parted_since": f"{_FILTER}.parting.since",
    "parted_placed": f"{_FILTER}.parting.placed",
    "parted_settling_h": f"{_FILTER}.parting.settling_h",
    "placed_under_a": f"{_FILTER}.bias.first_a",
    "dosed": f"{_FILTER}.dosed",
    "swing": f"{_FILTER}.swing",
    "refuted_s_ago": f"{_FILTER}.refuted_s_ago",
    "doubted_s": f"{_FILTER}.doubted_s",
    "read_off": f"{_FILTER}.batch.read_off",
    "foreign": f"{_FILTER}.batch.foreign",
    "payback": "balancer.usage.payback.stage",
    "held": "estimator.learner.held",
    "given_as": "balancer.usage.payback.given_as",
    "discharged": "balancer.usage.discharged",
    "on_trial": "diagnosis.trial.on_trial",
}
OF_THE_PACK = {
    "hot_c": "hot_spot.last_c",
    "cooling_s": "hot_spot.cooling_s",
    "jumped_v": f"{_PEERS}.jumps.jumped_v",
    "excursions": f"{_PEERS}.flicker.excursions",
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
    "sensor_reversals": "diagnosis.load.reversals",
    "sensor_misses": "diagnosis.load.misses",
    "sensor_waiting_for": "diagnosis.load.waiting_for",
    "sensor_unseen_a": "diagnosis.load.unseen_a",
    "unseen_load": "pack_current.rest.loaded",
    "unseen_c_rate": "pack_current.rest.c_rate",
}
CHOICES = {"payback": ("watching", "paying", "over")}
PAIRS = {"held"}  # any other that starts out as None is by cell
NEVER = {"refuted_s_ago"}  # for any other, a zero is left out
LARGEST = 1e12
_DIGITS = 7


def saved(memory: "Memory") -> dict[str, Any]:
    found = {}
    for name, place in (OF_THE_ESTIMATE | OF_THE_PACK).items():
        value = attrgetter(place)(memory)
        if isinstance(value, str):
            found[name] = value
        elif (
            value is not None and math.isfinite(np.sum(value)) and (np.any(value) or name in NEVER)
        ):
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
