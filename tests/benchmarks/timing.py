"""Every figure is a ratio between two things measured in turn, so a busy machine slows both."""

import multiprocessing
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import structlog

from sim.plant.scenario import load_scenario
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


def afresh(work, *args):
    """In a new process, which has imported and allocated nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _quiet) as process:
        return process.submit(work, *args).result()


def _quiet():
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())


def with_records(config, folder):
    return config.changed("bench", state={"file": f"{folder}/s.json"}, recorder={"folder": folder})


class Loop:
    """A closed loop that has settled into balancing, run on in stretches."""

    CYCLES = 200

    def __init__(self, name, settled_s=60.0):
        self.rig, self._until_s = Rig(load_scenario(name)), settled_s
        self.rig.run(self._until_s)
        assert self.rig.snapshot.mode == "balancing"

    def stretch(self):
        self._until_s += self.CYCLES * self.rig.plant.scenario.control.cycle_s
        self.rig.run(self._until_s)
