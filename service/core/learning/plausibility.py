"""Learning must not absorb a defect. A record that no cell of the config's kind could make is one.

There are two questions. Does the counted charge fit the voltages, at any size near the label? And
are the cells full well below the voltage that the config allows them?
"""

import numpy as np

from drivers.arrays import Floats
from service.core import tuning
from service.core.cells.model import KNEE_SLOPE_V, CellModel
from service.core.learning import places
from service.core.learning.alignment import Alignment
from service.core.learning.anchoring import misfit
from service.core.learning.history import Rows
from service.core.learning.places import RESISTANCES, Places

# The sizes that are tried, and the times by which a cell may be smaller than its label.
_NEAR, _ANY = np.geomspace(2**-0.5, 2**0.5, 15), np.geomspace(1 / 50, 50, 120)
_SEVERAL = 5, 7, 10, 14, 20


def miscounted(family: CellModel, rows: Rows, drift: float) -> str:
    """What is wrong with the count, by the middle cell, or nothing."""
    if 3600 * np.ptp(rows.hours) < tuning.RESTED_S:  # until then, polarisation may pass for charge
        return ""
    middle = Rows(*(np.nanmedian(field, axis=1) for field in rows))
    cell = family.at(np.full_like(middle.charge, 0.5), middle.temperature_c)
    drop_v = places.drops_of(cell, middle).sum(axis=0) + cell.hysteresis_v * middle.hysteresis
    cold_c = tuning.COLD_C, tuning.COLD_C + tuning.COLDER_C
    by_cold = np.interp(middle.temperature_c.mean(), cold_c, (tuning.WORN_OHMICS, 1))
    sigmas = by_cold * drop_v, tuning.BOUND_SIGMAS * drift * (middle.hours[-1] - middle.hours)

    # A row's current and voltages are not of one instant, which shows as roughness.
    noise_v = float(np.sqrt(np.sum(np.diff(middle.voltage_v - drop_v, 2) ** 2) / (6 * len(drop_v))))

    def best(sizes: Floats, sign: int = 1) -> tuple[float, float]:
        x, rested_v = sign * middle.charge, middle.voltage_v - sign * drop_v
        cost = misfit(family, x, rested_v, 1 / sizes, *sigmas, noise_v).min(axis=0)
        return float(cost.min()), float(sizes[cost.argmin()])

    near, _ = best(_NEAR)
    if near < tuning.CLEARLY:
        return ""
    (least, size), (backwards, _) = best(_ANY), best(_NEAR, -1)
    plausible = tuning.SMALLEST_SIZE < size < tuning.LARGEST_SIZE
    explained = least < tuning.NO_FIT and (plausible or least > near - tuning.CLEARLY)
    if explained and backwards > least - tuning.CLEARLY:
        return ""
    if backwards < min(least + tuning.CLEARLY, near - tuning.CLEARLY):
        return "the cells fill as charge is counted out, and empty as it is counted in"
    if least < tuning.NO_FIT and size < _SEVERAL[-1]:
        return _held(size)
    return (
        f"no cell of this chemistry goes from {middle.voltage_v.min():.2f} to "
        f"{middle.voltage_v.max():.2f} V on {100 * np.ptp(middle.charge):.0f} % of its capacity"
    )


def mislabelled(preset: CellModel, rows: Rows) -> str:
    """A far smaller cell of the preset's make has its curve, and as much more resistance.

    That shows long before a family's wide errors allow a verdict.
    """

    def fitted(times: float) -> Places:
        start, scaled = (
            places.alike(rows.charge.shape[1]),
            rows._replace(charge=times * rows.charge),
        )
        start[RESISTANCES] = times
        return places.against_model(preset, scaled, places.from_knees(preset, scaled, start))

    if preset.coverage or not rows.turned:
        return ""
    for times in (t for t in _SEVERAL if tuning.SIZING_SOC < t * rows.span < 1):
        small = fitted(times)
        gain, resistance = small.usual
        alike = 1 / tuning.SAME_SIZE < resistance / (times * gain) < tuning.SAME_SIZE
        left = float(np.median(small.misfit))
        if (
            alike
            and left < tuning.FITS
            and tuning.PROOF_SIGMAS * left < np.median(fitted(1).misfit)
        ):
            return _held(1 / (times * gain))
    return ""


def _held(size: float) -> str:
    return f"the cells behave as if they held about {100 * size:.0f} % of their capacity"


def overrated(found: Alignment, rows: Rows, max_cell_v: float) -> str:
    """What is unsafe about the upper limit, or nothing."""
    top_v, ocv_v = float(found.ocv_v[-1]), np.maximum.accumulate(found.ocv_v)
    width = found.x[-1] - np.interp(top_v - (2 * tuning.FOOT_V), ocv_v, found.x)
    middle = np.interp([2 * tuning.EMPTY_SOC, tuning.TAPER_SOC], [0, 1], found.x[[0, -1]])
    usual_v = np.diff(np.interp(middle, found.x, ocv_v)).item() / np.diff(middle).item()
    steep = (
        width * max(KNEE_SLOPE_V, tuning.KNEE_TIMES * usual_v) < (2 * tuning.FOOT_V)
        and top_v - (2 * tuning.FOOT_V) > ocv_v[0]
    )
    # No cell that is full so far below the limit could have been charged right up to it.
    taken = np.nanmedian(rows.voltage_v, axis=1).max() > max_cell_v - tuning.ROOM_V / 2
    if not steep or taken or top_v > max_cell_v - tuning.ROOM_V:
        return ""
    return f"the cells are full at {top_v:.2f} V, so a limit of {max_cell_v:g} V is not safe"
