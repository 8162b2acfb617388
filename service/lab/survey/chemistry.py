"""Which chemistry a log's voltages are of, and whether they rule out the one that was named."""

from typing import NamedTuple

import numpy as np

from service.core.cells.families import family, family_name
from service.core.cells.model import CellModel
from service.lab.survey.rows import Rows

# Of the middle cell. Between the second and the third, LiFePO4 is full and an oxide nearly empty.
LEAST_LFP_V, LFP_PLATEAU_V, MOST_LFP_V, EITHER_V = 2.9, 3.4, 3.68, 3.51
OTHER_MARGIN_V, BEYOND_V = 0.25, 0.1
TELLING_SOC = 0.25


class Chemistry(NamedTuple):
    model: CellModel
    note: str


def chemistry(rows: Rows) -> Chemistry:
    """The family, as a cell of 1 Ah."""
    least_v, low_v, usual_v, most_v = np.nanpercentile(rows.middle_v, [0.5, 10, 50, 99])
    if usual_v < LEAST_LFP_V or (low_v < LEAST_LFP_V and most_v > MOST_LFP_V):
        limits_v = max(least_v - OTHER_MARGIN_V, 0.1), min(most_v + OTHER_MARGIN_V, 5.0)
        note = "the cells are neither LiFePO4 nor NMC, so their limits are not known; give "
        note += "--cell other, --min-cell-v and --max-cell-v"
        return Chemistry(family("other", *np.round(limits_v, 2).tolist()), note)
    # LiFePO4 gives next to no charge above its plateau.
    given = -np.minimum(rows.current_a, 0) * rows.counted_s
    above = given @ (rows.middle_v > LFP_PLATEAU_V) > given.sum() / 2
    oxide = most_v > MOST_LFP_V or (above and rows.current_a.min() < -rows.current_a.max() / 4)
    sure = most_v > MOST_LFP_V or (usual_v < LFP_PLATEAU_V and not oxide)
    lfp = not oxide and (low_v < LFP_PLATEAU_V or usual_v < EITHER_V)
    names = ("LiFePO4", "lfp"), ("NMC or the like", "nmc")
    (words, name), (other, flag) = names if lfp else names[::-1]
    note = f"by their voltages, the cells are {words}"
    if not sure:
        note = f"took the cells for {words}, but they may be {other}; if so, give --cell {flag}"
    return Chemistry(family(name), note)


def ruled_out(rows: Rows, label: CellModel, rated: bool) -> str:
    """Why these cannot be the label's cells; empty if they can."""
    low_v, usual_v, high_v = np.nanpercentile(rows.middle_v, [10, 50, 90])
    if high_v > label.max_v + BEYOND_V or low_v < label.min_v - 2 * BEYOND_V:
        return (
            f"the cells are mostly at {low_v:.2f} to {high_v:.2f} V, and those named run from "
            f"{label.min_v:.3g} to {label.max_v:.3g} V"
        )
    if not rated:
        return ""
    charge = np.cumsum(rows.current_a * rows.counted_s) / 3600 / label.capacity_ah
    # Over one day at most, since the sensor's offset adds up.
    day = rows.time_s < 86400
    swing = float(np.ptp(np.percentile(charge[day], [10, 90])))
    if (
        swing > TELLING_SOC
        and family_name(label) == "nmc"
        and usual_v < LFP_PLATEAU_V
        and high_v < EITHER_V
    ):
        return (
            f"the cells give {100 * swing:.0f} % of their charge near {usual_v:.2f} V, like LiFePO4"
        )
    return ""
