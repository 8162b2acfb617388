"""Which cells the estimator has found to be small, or changed."""

from drivers.arrays import Bools
from drivers.reductions import median_of
from service.core import tuning
from service.core.diagnosis.peers import named
from service.core.estimation.interface import Health
from service.core.safety.faults import Symptom


def weak_cells(
    health: Health, standing: Bools | bool = False, loaded: Bools | bool = True
) -> list[Symptom]:
    """Only a load proves a size, as a BMS may add to what the equalizer has moved."""
    lacks = 1 - health.size / median_of(health.size)
    weak = (lacks > tuning.WEAK_SHARE) & (lacks > tuning.GATE_SIGMAS * health.capacity_sigma)
    weak = (weak & loaded) | (standing & (lacks > tuning.SIZE_SHARE))
    return named("cell-weak", weak, 100 * lacks, "holds {:.0f} % less than the median cell")


def changed_cells(health: Health) -> list[Symptom]:
    if not (change := health.change):
        return []
    jumped, since = change.soc != 0, "while the daemon was off, and is learnt anew"
    resized = (change.capacity != 0) & ~jumped
    moved = named("cell-changed", jumped, 100 * change.soc, f"moved by {{:+.1f}} points {since}")
    wording = f"changed in size by {{:+.0f}} % {since}"
    return moved + named("cell-changed", resized, 100 * change.capacity, wording)
