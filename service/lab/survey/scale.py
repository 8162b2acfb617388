"""Where empty and full lie on a learnt curve.

A log shows the curve against charge. Only the label's curve says which SOC that is, and so how much
the cells hold. Every straight map is weighed by how well the two agree at the ends of a swing.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from drivers.arrays import Floats, Ints
from service.core.cells.tables import ROOM_C
from service.lab.survey.fit import Fit
from service.lab.survey.make import Make
from service.lab.survey.stretches import Stretch

LOWEST, SPANS = np.linspace(-0.01, 1.0, 203), np.geomspace(0.05, 20, 401)
ALIKE = 0.2  # a curve's errors are alike over this share of its voltages
KNEE_SOC = 0.006  # on a steep part, a curve is surer of its SOC than of its voltage
END_SOC, RISE_V, RISE_ERROR = 0.04, 0.005, 0.5
SAME_V, TELLING_V = 0.006, 0.4
DROP_ERROR = 0.5
LOST_SOC = 0.03  # a swing ends where this much may have flowed unlogged
SWING_ERROR = 0.03  # SOC: makers differ on where empty is, and current sensors err


class Scale(NamedTuple):
    """The true SOC is `zero` plus `span` times the fit's."""

    zero: float
    span: float
    own_span: float  # by the log alone, as is the next
    sigma: float  # of its logarithm

    @property
    def of_traits(self) -> Floats:
        """The matrix that takes a cell's place, swing and leak to the true SOC."""
        return np.array(
            [[self.span, 0.5 - self.zero - self.span / 2, 0], [0, 1, 0], [0, 0, self.span]]
        )


def scale(make: Make, stretch: Stretch, found: Fit, span: float, error: float) -> Scale:
    """`span` is what the label says, to within `error`."""
    (at, points), model = _widest_swing(make, stretch, found), make.model
    inward = np.array([1, -1]) * min(END_SOC, np.ptp(at) / 2)
    # A fit may put a knee in its resistances as well as in its curve. So each end is taken under
    # the load that it was seen at, less the drop that is usual.
    values, drives = found.last.mean, found.drives[points].T
    usual_v = (make.tables(make.first.mean, at) * drives).sum(axis=0)
    ends_v, inner_v = (
        make.ocv_v(values, soc) + (make.tables(values, soc) * drives).sum(axis=0) - usual_v
        for soc in (at, at + inward)
    )
    soc = LOWEST[:, None, None] + np.outer(SPANS, at - at[0])
    label = model.at(make.soc, ROOM_C)
    error_v = np.interp(soc, make.soc, np.hypot(label.error_v, KNEE_SOC * label.ocv_slope_v))
    error_v = np.hypot(error_v, DROP_ERROR * usual_v)
    rest_v = model.rest_v(soc)
    low, high = np.moveaxis((ends_v - rest_v) / error_v, -1, 0)
    alike = np.exp(-max(np.ptp(ends_v), 0.01) / (ALIKE * (model.max_v - model.min_v)))
    cost = (low**2 + (high - alike * low) ** 2 / (1 - alike**2)) / 2 + np.log(error_v).sum(axis=2)
    # A knee is known by its steepness too, whatever its voltage.
    rise_v = np.abs(model.rest_v(soc + np.outer(SPANS, inward)) - rest_v) + RISE_V
    cost += (np.log((np.abs(inner_v - ends_v) + RISE_V) / rise_v) ** 2).sum(axis=2) / (
        2 * RISE_ERROR**2
    )
    weight = np.exp(cost.min() - cost)
    weight /= weight.sum()
    own = float(weight.sum(axis=0) @ np.log(SPANS))
    variance = weight.sum(axis=0) @ (np.log(SPANS) - own) ** 2
    variance += (SWING_ERROR / max(np.ptp(at), 1e-3)) ** 2

    if same := _same_make(make, found, at, float(weight.sum(axis=1) @ LOWEST), own):
        return same
    # The label counts for less, the more the log contradicts it.
    trust = 1 / (error**2 + max((own - np.log(span)) ** 2 - 4 * variance, 0))
    best = (own / variance + np.log(span) * trust) / (1 / variance + trust)
    column = cost[:, np.abs(np.log(SPANS) - best).argmin()]
    lowest = np.average(LOWEST, weights=np.exp(column.min() - column))
    return Scale(
        *map(float, (lowest - np.exp(best) * at[0], np.exp(best), np.exp(own), variance**0.5))
    )


def _same_make(make: Make, found: Fit, at: Floats, lowest: float, log_span: float) -> Scale | None:
    """If a preset or a cell file has the very curve that was learnt, all of it counts."""
    fitted = np.linspace(at[0], at[1], 30)
    learnt_v = make.ocv_v(found.last.mean, fitted)
    if make.label.guessed or make.label.has_plateau or np.ptp(learnt_v) < TELLING_V:
        return None

    def off_v(map_: Floats) -> Floats:
        return make.label.rest_v(map_[0] + np.exp(map_[1]) * (fitted - at[0])) - learnt_v

    best = least_squares(off_v, [lowest, log_span], loss="soft_l1", f_scale=SAME_V)
    if np.percentile(np.abs(best.fun), 80) > SAME_V:
        return None
    span = float(np.exp(best.x[1]))
    return Scale(float(best.x[0] - span * at[0]), span, span, SWING_ERROR / float(np.ptp(at)))


def _widest_swing(make: Make, stretch: Stretch, found: Fit) -> tuple[Floats, Ints]:
    """The lowest and highest SOC of any cell between which the charge was counted, and when."""
    soc = np.where(np.isfinite(stretch.cell_v), found.soc, found.level[:, None])
    lowest, highest = soc.min(axis=1), soc.max(axis=1)
    lost = np.flatnonzero(stretch.unlogged_variance[1:] > LOST_SOC**2) + 1

    def swing(run: Ints) -> tuple[float, Floats, Ints]:
        points = run[[lowest[run].argmin(), highest[run].argmax()]]
        at = np.array([lowest[points[0]], highest[points[1]]])
        return np.ptp(found.level[run]) * np.ptp(make.ocv_v(found.last.mean, at)), at, points

    return max(map(swing, np.split(np.arange(len(soc)), lost)), key=lambda found: found[0])[1:]
