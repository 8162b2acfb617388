"""Every figure is a ratio between two things measured in turn, so a busy machine slows both."""

import statistics
import time
from typing import NamedTuple

import numpy as np

from sim.plant.scenario import Scenario, load_scenario
from sim.runs.rig import Rig

ROUNDS = 7


class Figure(NamedTuple):
    what: str
    measured: str
    wanted: str = ""
    met: bool = True


def cpu_s(work):
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def in_turn(*works):
    """The median CPU time of each."""
    rounds = [[cpu_s(work) for work in works] for _ in range(ROUNDS)]
    return [statistics.median(times_s) for times_s in zip(*rounds, strict=True)]


def faster(what, ours_s, peer_s, times=None):
    measured = f"{peer_s / ours_s:,.1f} times ({duration(ours_s)} against {duration(peer_s)})"
    if times is None:
        return Figure(what, measured)
    return Figure(what, measured, f"{times} times or more", peer_s >= times * ours_s)


def duration(seconds):
    return f"{1e3 * seconds:,.2f} ms" if seconds >= 1e-3 else f"{1e6 * seconds:,.1f} µs"


def storage_pack(cells):
    """`storage-192s` with more or fewer modules."""
    tables = load_scenario("storage-192s").model_dump(exclude_unset=True)
    tables["monitor"]["channels"] = tables["monitor"]["channels"][:1] * (cells // 12)
    tables["plant"]["soc_pct"] = np.resize(tables["plant"]["soc_pct"], cells).tolist()
    return Scenario.model_validate(tables)


class Loop:
    """A closed loop that has settled into balancing, run on in stretches."""

    CYCLES = 100  # 5 s: each stretch holds one replan and one correction of the estimate

    def __init__(self, cells):
        self.rig = Rig(storage_pack(cells))
        self._until_s = 60.0
        self.rig.run(self._until_s)
        assert self.rig.snapshot.levels.any()

    def stretch(self):
        self._until_s += self.CYCLES * self.rig.plant.scenario.control.cycle_s
        self.rig.run(self._until_s)
