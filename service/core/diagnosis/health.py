"""Which cells the estimator has found to be small, or changed."""

from drivers.arrays import Bools, Floats
from drivers.reductions import median_of
from service.core.diagnosis.peers import named
from service.core.estimation.interface import Estimate
from service.core.safety.faults import Symptom

PROOF_SIGMAS = 3.0
WEAK_SHARE, SOUND_SHARE = 0.08, 0.06


def weak_cells(
    estimate: Estimate, label_ah: Floats, standing: Bools | bool = False, loaded: bool = True
) -> list[Symptom]:
    """Only a load proves a size, as a BMS may add to what the equalizer has moved."""
    share = estimate.capacity_ah / label_ah
    lacks = 1 - share / median_of(share)
    weak = (lacks > WEAK_SHARE) & (lacks > (PROOF_SIGMAS + 1) * estimate.health.capacity_sigma)
    weak = (weak & loaded) | (standing & (lacks > SOUND_SHARE))
    return named("cell-weak", weak, 100 * lacks, "holds {:.0f} % less than the median cell")


def changed_cells(estimate: Estimate) -> list[Symptom]:
    if not (change := estimate.health.change):
        return []
    jumped, since = change.soc != 0, "while the daemon was off, and is learnt anew"
    resized = (change.capacity != 0) & ~jumped
    return [
        *named("cell-changed", jumped, 100 * change.soc, f"moved by {{:+.1f}} points {since}"),
        *named(
            "cell-changed",
            resized,
            100 * change.capacity,
            f"changed in size by {{:+.0f}} % {since}",
        ),
    ]
