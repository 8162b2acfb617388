"""What a cycling pack gave its load, and at what cost."""

from collections.abc import Sequence
from statistics import fmean

from sim.runs.rig import Result

SETTLING = 3  # discharges, which still show the state that the pack started in


def settled_pct(discharges_pct: Sequence[Sequence[float]]) -> float | None:
    """The mean over seeds of the mean discharge. A short run counts from its first."""
    if not all(discharges_pct):
        return None
    return fmean(fmean(each[SETTLING:] or each) for each in discharges_pct)


def loss_pct(results: Sequence[Result]) -> float | None:
    delivered_wh = sum(result.delivered_wh for result in results)
    return 100 * sum(result.loss_wh for result in results) / delivered_wh if delivered_wh else None
