"""A healthy four-cell pack, and readings of it with one thing wrong."""

import numpy as np

from drivers.current import Current
from drivers.monitors.interface import Scan
from service.core.circuits.switch_matrix import SwitchMatrix, SwitchMatrixSettings
from service.core.estimation.interface import Sample
from service.core.readings.measurement import Balancing, Measurement
from service.core.readings.validator import Reading
from service.core.safety.limits import Limits

LIMITS = Limits(
    charge_a=5, discharge_a=10, max_cell_v=4.2, min_cell_v=2.5, max_c=55, min_c=0, stale_s=0.5
)
PARTS = SwitchMatrixSettings(circuit="switch-matrix", charge_a=2, discharge_a=2)
MATRIX = SwitchMatrix(PARTS, 4)
CELL_OHM = np.full(4, 0.025)


def reading(
    volts=(3.7,) * 4,
    heat=(25.0,),
    load_a=0.0,
    ahead_a=None,
    balance_a=(0.0,) * 4,
    sampled_a=None,
    lead_ohm=0.0,
    cell_age_s=0.0,
    current_age_s=0.0,
    diagnosed=True,
    findings=(),
    interval_s=0.2,
    can_problem="",
    enable_problem="",
    **balancing,
):
    volts, heat, balance_a = (np.array(values, float) for values in (volts, heat, balance_a))
    measurement = Measurement(
        10.0,
        Scan(10.0, volts, heat, np.nan, findings, diagnosed, 0),
        Current(load_a, load_a, current_age_s),
        Balancing(MATRIX.off(), balance_a, balance_a * interval_s, **balancing),
        can_problem,
        enable_problem,
    )
    sample = Sample(interval_s, load_a, balance_a, load_a, balance_a, volts, heat)
    sampled_a = balance_a if sampled_a is None else sampled_a
    ahead_a = ahead_a or (load_a, load_a)
    return Reading(measurement, volts, cell_age_s, ahead_a, sample, interval_s, sampled_a, lead_ohm)
