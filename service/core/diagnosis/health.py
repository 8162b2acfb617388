"""What the estimator has learnt of each cell, and of the pack, that its owner should be told."""

import math
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.reductions import anywhere, mean_of, median_of, smallest
from service.core.estimation.interface import Estimate
from service.core.safety.faults import Symptom

PROOF_SIGMAS = 3.0
WEAK_SHARE = 0.08
HIGH_RESISTANCE = 1.8
SLOW_LEAK, FAST_LEAK = 0.005 / 24, 0.003  # SOC an hour
LEAKED_SOC = 0.005  # a rate counts once it has held for this much
UNEQUAL_SHARE = 0.4  # of the load's charge, by which cells of unequal capacity may part
SHIFT_V, SHIFT_S = 0.01, 90.0
CAPACITY_SHARES = 0.45, 2.0  # of the configured; a pack outside them is another pack
MOST_LEARNT_RESISTANCE = 12.0  # times the model's; above a step's, as it holds polarisation too
REFUTED_WITHIN_S = 86_400.0
# Much switching can drive a learnt resistance below 0, where it is small beside the leads'.
SWITCHED_SOC = 0.03
MOST_NAMED = 8  # cells, for each kind of warning


@dataclass(slots=True)
class HealthMemory:
    leaked: Floats
    leak_level: Floats  # of the pack, when each leak was proven
    shifted_s: Floats
    moved: float = 0.0
    first_offset_v: Floats | None = None
    refutations: int = 0
    refuted_s_ago: float = math.inf


class HealthCheck:
    """Times are the cell's own."""

    def __init__(self, capacity_ah: Floats) -> None:
        self._capacity_ah = capacity_ah
        self.memory = HealthMemory(*np.zeros((3, len(capacity_ah))))

    @property
    def shifting(self) -> bool:
        """A reading seems to have jumped, and has yet to come back or be named."""
        return anywhere(self.memory.shifted_s)

    def cells(self, estimate: Estimate, elapsed_s: float) -> list[Symptom]:
        health = estimate.health
        share = estimate.capacity_ah / self._capacity_ah
        lacks = 1 - share / median_of(share)
        weak = (lacks > WEAK_SHARE) & (lacks > (PROOF_SIGMAS + 1) * health.capacity_sigma)
        usual = max(median_of(health.resistance), 0.2)
        times = health.resistance / usual
        high = health.resistance - PROOF_SIGMAS * health.resistance_sigma > 1.4 * usual
        return [
            *self._shifts(estimate, elapsed_s),
            *self._leaks(estimate, elapsed_s),
            *_named("cell-weak", weak, 100 * lacks, "holds {:.0f} % less than the median cell"),
            *_named(
                "cell-resistance",
                high & (times > HIGH_RESISTANCE),
                times,
                "has {:.1f} times the median cell's resistance, with its joints",
            ),
        ]

    def pack(self, estimate: Estimate, elapsed_s: float, moved: float = 0.0) -> list[Symptom]:
        """`moved` is the SOC that the equalizer has shifted since the last call."""
        memory = self.memory
        health, keys = estimate.health, "`cell` and `capacity_ah` in [pack]"
        memory.refuted_s_ago += elapsed_s
        refuted, memory.refutations = health.refutations > memory.refutations, health.refutations
        again = refuted and memory.refuted_s_ago < REFUTED_WITHIN_S
        memory.refuted_s_ago = 0.0 if refuted else memory.refuted_s_ago
        share = mean_of(estimate.capacity_ah / self._capacity_ah)
        memory.moved += moved
        resistance = smallest(health.resistance)
        if again or (memory.moved < SWITCHED_SOC and median_of(health.resistance) < 0):
            seen = "the voltages keep contradicting the current"
        elif not CAPACITY_SHARES[0] < share < CAPACITY_SHARES[1]:
            seen = f"the cells behave as if they held {100 * share:.0f} % of their capacity"
        elif resistance > MOST_LEARNT_RESISTANCE:
            seen = f"the cells have {resistance:.0f} times the model's resistance"
        else:
            return []
        return [Symptom("pack-mismatch", f"{seen}; check {keys}, and the sensor's `invert`")]

    def _leaks(self, estimate: Estimate, elapsed_s: float) -> list[Symptom]:
        memory = self.memory
        health = estimate.health
        leak = health.leak - median_of(health.leak)
        proven = np.abs(leak) - PROOF_SIGMAS * health.leak_sigma
        going_on = (proven > 0) & (leak * memory.leaked >= 0)
        memory.leaked = np.where(going_on, memory.leaked + leak * elapsed_s / 3600, 0.0)
        # A small cell also falls behind, but it catches up when the load turns.
        level = mean_of(estimate.soc)
        memory.leak_level = np.where(going_on, memory.leak_level, level)
        if not anywhere(going_on):
            return []
        enough = LEAKED_SOC + UNEQUAL_SHARE * np.abs(level - memory.leak_level)
        lost, gained = memory.leaked > enough, memory.leaked < -enough
        fast, slow = np.abs(leak) - health.leak_sigma > FAST_LEAK, leak > SLOW_LEAK
        pct = 100 * np.abs(leak)
        return [
            *_named("cell-draining", lost & fast, pct, "loses {:.1f} points an hour")[:1],
            *_named("cell-leaking", lost & slow & ~fast, 24 * pct, "loses {:.1f} points a day"),
            *_named("reading-shifted", gained & fast, pct, "seems to gain {:.1f} points an hour")[
                :1
            ],
        ]

    def _shifts(self, estimate: Estimate, elapsed_s: float) -> list[Symptom]:
        memory = self.memory
        health = estimate.health
        offset_v = health.offset_v - median_of(health.offset_v)
        if memory.first_offset_v is None:
            memory.first_offset_v = offset_v  # on a plateau, this may yet turn out to be charge
        allowed_v = (
            SHIFT_V + 2 * np.abs(memory.first_offset_v) + PROOF_SIGMAS * health.offset_sigma_v
        )
        memory.shifted_s = np.where(np.abs(offset_v) > allowed_v, memory.shifted_s + elapsed_s, 0.0)
        wording = "has shifted by {:+.0f} mV with no charge to explain it"
        return _named("reading-shifted", memory.shifted_s > SHIFT_S, 1000 * offset_v, wording)[:1]


def _named(code: str, found: Bools, values: Floats, wording: str) -> list[Symptom]:
    """The worst first."""
    if not anywhere(found):
        return []
    cells = sorted(np.flatnonzero(found).tolist(), key=lambda cell: -abs(values[cell]))
    return [
        Symptom(code, f"cell {cell + 1} {wording.format(values[cell])}", cell + 1)
        for cell in cells[:MOST_NAMED]
    ]
