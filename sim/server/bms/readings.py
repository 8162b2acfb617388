"""What the BMS reads, of a plant or from a log."""

import math
from collections import deque
from collections.abc import AsyncIterator
from itertools import count
from typing import NamedTuple

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.clock import Clock
from service.lab.logfiles import PackLog
from sim.plant.plant import Plant


class Reading(NamedTuple):
    time_s: float  # in the cells' own time
    cell_v: Floats  # NaN where there is none
    current_a: float
    temperature_c: float
    balancing: Bools | None  # the cells that the BMS's own balancer is at, if that is known
    whole: bool = False  # a log's row goes out at once, whatever the bridge's turns


async def of_plant(
    plant: Plant, clock: Clock, period_s: float, seed: int = 0
) -> AsyncIterator[Reading]:
    """For ever. The current is a spot reading, `plant.current_lag_s` older than the cells'."""
    settings, pack, rng = plant.scenario.plant, plant.pack, np.random.default_rng(seed)
    cells, start_s = len(settings.soc_pct), clock.now()
    offset_v = rng.normal(0, settings.voltage_offset_mv / 1000, cells)
    periods_late, early_s = divmod(settings.current_lag_s, period_s)
    currents_a: deque[float] = deque(maxlen=int(periods_late) + 1)

    async def reach(time_s: float) -> float:
        await clock.sleep_until(time_s)
        plant.advance(clock.now())
        return plant.time_s

    for beat in count(1):
        now_s = await reach(start_s + beat * period_s - early_s)
        error_a = rng.normal(settings.current_offset_a, settings.current_noise_a)
        currents_a.append(pack.load.current_a(now_s) + error_a)
        now_s = await reach(start_s + beat * period_s)
        pack.step_to(now_s)
        error_v = rng.normal(offset_v, settings.voltage_noise_mv / 1000)
        yield Reading(
            now_s * plant.scenario.pack.time_compression,
            pack.sensed_v(now_s) + error_v,
            currents_a[0],
            float(np.mean(pack.cells.temperature_c)),
            pack.bms.balancing if pack.bms else np.zeros(cells, bool),
        )


async def of_log(log: PackLog, clock: Clock, speed: float = 1.0) -> AsyncIterator[Reading]:
    """A gap in the log is a silence."""
    start_s = clock.now()
    after_gap_a = {gap.row: gap.current_a for gap in log.gaps}
    for row, time_s in enumerate(log.time_s.tolist()):
        await clock.sleep_until(start_s + time_s / speed)
        probes_c = log.temperature_c[row][np.isfinite(log.temperature_c[row])]
        yield Reading(
            time_s,
            log.cell_v[row],
            after_gap_a.get(row, float(log.current_a[row])),
            float(probes_c.mean()) if len(probes_c) else math.nan,
            None if log.balancing is None else log.balancing[row] != 0,
            whole=True,
        )
