"""What the estimator has learnt of each cell, and of the pack, that its owner should be told."""

import math
from dataclasses import dataclass

from drivers.arrays import Floats
from drivers.reductions import mean_of, median_of, smallest
from service.core.diagnosis.peers import named
from service.core.estimation.interface import Estimate
from service.core.safety.faults import Symptom

PROOF_SIGMAS = 3.0
WEAK_SHARE = 0.08
CAPACITY_SHARES = 0.45, 2.0  # of the configured; a pack outside them is another pack
MOST_LEARNT_RESISTANCE = 12.0  # times the model's; above a step's, as it holds polarisation too
REFUTED_WITHIN_S = 86_400.0
# Much switching can drive a learnt resistance below 0, where it is small beside the leads'.
SWITCHED_SOC = 0.03


@dataclass(slots=True)
class HealthMemory:
    moved: float = 0.0
    refutations: int = 0
    refuted_s_ago: float = math.inf


class HealthCheck:
    """Times are the cell's own."""

    def __init__(self, capacity_ah: Floats) -> None:
        self._capacity_ah = capacity_ah
        self.memory = HealthMemory()

    def cells(self, estimate: Estimate) -> list[Symptom]:
        share = estimate.capacity_ah / self._capacity_ah
        lacks = 1 - share / median_of(share)
        weak = (lacks > WEAK_SHARE) & (lacks > (PROOF_SIGMAS + 1) * estimate.health.capacity_sigma)
        return named("cell-weak", weak, 100 * lacks, "holds {:.0f} % less than the median cell")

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
