r"""`python -m sim.laboratory SET FOLDER` writes the logs of a cycler's tests on a PyBaMM cell.

The daemon's cell file in `physics-lfp-8s` is made like this:

    python -m sim.laboratory Prada2013 logs
    cellbalance fit logs/*.csv --min-v 2 --max-v 3.6 --out sim/scenarios/prada2013.json \
      --credit "Fitted to simulated tests of PyBaMM's Prada2013 parameters"
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sim.plant.cells.electrochemistry import Electrochemistry, electrochemistry

NOISE_V = 0.0002
SLOW_C, PULSE_C, STEADY_C = 1 / 30, 0.5, 0.2
ROWS = 600  # for a whole capacity

Step = tuple[float, float]  # a C rate, and for how many seconds


def _rest(seconds: float) -> Iterator[Step]:
    """Rows are dense just after a change of current."""
    yield from ((0.0, float(s)) for s in np.diff(np.geomspace(1, seconds, 40), prepend=0))


def _whole(c_rate: float) -> Iterator[Step]:
    yield from [(c_rate, 3600 / abs(c_rate) / ROWS)] * ROWS


def _pulses() -> Iterator[Step]:
    for _ in range(20):
        for c_rate in -PULSE_C, PULSE_C:
            yield from [(c_rate, 1.0)] * 20
            yield from _rest(120)
        yield from [(-STEADY_C, 10.0)] * round(18 / STEADY_C)
        yield from _rest(3600)


def _log(cell: Electrochemistry, soc: float, steps: Iterator[Step], celsius: float) -> str:
    """It ends at the first voltage limit."""
    rng, heat_c = np.random.default_rng(0), np.array([celsius])
    state, time_s = cell.at_rest(np.array([soc])), 0.0
    rows = ["time_s,current_a,voltage_v,temperature_c,soc_pct"]
    for c_rate, interval_s in [(0.0, 1.0), *steps]:
        current_a = np.array([c_rate * cell.capacity_ah])
        state, time_s = cell.after(state, current_a, heat_c, interval_s), time_s + interval_s
        volts = cell.voltage_v(state, current_a, heat_c)[0] + rng.normal(0, NOISE_V)
        if (volts < cell.min_v and c_rate < 0) or (volts > cell.max_v and c_rate > 0):
            break
        soc_pct = 100 * cell.soc(state)[0]
        rows.append(f"{time_s:.2f},{current_a[0]:.4f},{volts:.4f},{celsius:g},{soc_pct:.3f}")
    return "\n".join([*rows, ""])


def write_logs(name: str, folder: Path) -> None:
    cell = electrochemistry(name)
    tests = {
        "slow_discharge": (1.0, _whole(-SLOW_C)),
        "slow_charge": (0.0, _whole(SLOW_C)),
        "steady_discharge": (1.0, _whole(-STEADY_C)),
        "steady_charge": (0.0, _whole(STEADY_C)),
        "pulses": (0.99, _pulses()),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for test, (soc, steps) in tests.items():
        (folder / f"{test}.csv").write_text(_log(cell, soc, steps, 25.0))


if __name__ == "__main__":
    write_logs(sys.argv[1], Path(sys.argv[2]))
