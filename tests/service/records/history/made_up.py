"""Histories of cells that fade evenly, but for one that fails."""

from datetime import date, timedelta

import numpy as np

from service.records.history.days import QUANTITIES, Day

FIRST = date(2026, 1, 1)
FAILING = 3


def part(hours=1.0, on=FIRST, synchronised=True, cells=4, **values):
    table = {name: np.full(cells, values.get(name, 1.0), float) for name in QUANTITIES}
    return Day(on, synchronised, hours, table)


def aged(cells, days):
    random = np.random.default_rng(0)
    own = 1 + 0.01 * random.standard_normal(cells)
    for day in range(days):
        wear = np.full(cells, day / 3650)
        wear[FAILING - 1] *= 2.5
        noise = random.standard_normal((5, cells))
        yield part(
            24.0,
            FIRST + timedelta(day),
            cells=cells,
            capacity_ah=100 * own * (1 - 0.15 * wear) + 0.1 * noise[0],
            resistance_mohm=1 + 0.5 * wear + 0.01 * noise[1],
            leak_pct_per_day=0.02 * noise[2],
            offset_pct=0.3 * noise[3],
            given_ah=0.2 * noise[4],
        )
