"""Where each log lies on the SOC axis."""

import numpy as np

from drivers.arrays import Floats
from service.cells.tables import ROOM_C
from service.fitting.run import Run
from service.logs.log import Log

_COUNTING_DOUBT = 0.003


def charge_ah(log: Log) -> Floats:
    return np.cumsum(log.current_a * np.diff(log.time_s, prepend=0)) / 3600


def place(log: Log, soc: Floats, capacity_ah: float) -> Run:
    """A log whose own count of charge disagrees with the capacity is trusted less."""
    counted = np.ptp(charge_ah(log)) / capacity_ah
    doubt = _COUNTING_DOUBT + (abs(counted - np.ptp(soc)) / 3 if counted else 0)
    temperature_c = np.full(len(soc), ROOM_C) if log.temperature_c is None else log.temperature_c
    return Run(
        log.name, log.time_s, log.current_a, log.voltage_v, temperature_c, soc, doubt, capacity_ah
    )
