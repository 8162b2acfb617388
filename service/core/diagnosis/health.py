"""Which cells the estimator has found to be small."""

from drivers.arrays import Floats
from drivers.reductions import median_of
from service.core.diagnosis.peers import named
from service.core.estimation.interface import Estimate
from service.core.safety.faults import Symptom

PROOF_SIGMAS = 3.0
WEAK_SHARE = 0.08


def weak_cells(estimate: Estimate, label_ah: Floats) -> list[Symptom]:
    share = estimate.capacity_ah / label_ah
    lacks = 1 - share / median_of(share)
    weak = (lacks > WEAK_SHARE) & (lacks > (PROOF_SIGMAS + 1) * estimate.health.capacity_sigma)
    return named("cell-weak", weak, 100 * lacks, "holds {:.0f} % less than the median cell")
