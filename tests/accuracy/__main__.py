"""`python -m tests.accuracy [measured] [makes] [constants] [packs] [speed]` prints SOC figures."""

import sys
import time

import numpy as np

from tests.accuracy.constants import CANDIDATES, left_out, rmse_pct
from tests.accuracy.loops import closed_loop
from tests.accuracy.measured import (
    OTHER_MAKES,
    UNTUNED,
    held_out,
    other_makes,
    pooled,
    score,
    score_all,
)
from tests.accuracy.packs import fortnight_off_full
from tests.conftest import SHARED
from tests.service.core.estimation.pack import LFP, NCA, Pack

LOOPS = {
    "lfp-plateau-16s": 4 * 3600,
    "lfp-cycling-16s": None,
    "full-bridge-12s": None,
    "relay-matrix-20s": None,
}


def measured():
    def line(label, scores):
        print(label.ljust(44), *("{:5.2f} {:4.0%} {:5.2f}  ".format(*s) for s in scores))

    print("RMSE, share within 3 sigma, median sigma: from full; with 25 mA; from 60 %")
    runs = list(score_all(SHARED / "data" / "cells"))
    for run in runs:
        line(f"{run.cell} {run.run}", run[2:])
    for cell in (LFP.name, NCA.name, ""):
        chosen = [run[2:] for run in runs if run.cell.startswith(cell)]
        line(f"mean of {cell or 'all'}", map(pooled, zip(*chosen, strict=True)))


def makes():
    for runs in OTHER_MAKES, UNTUNED:
        scores = []
        for run, log, model in other_makes(SHARED / "data" / "cells", runs):
            scores.append(score(log, model))
            print(run.ljust(36), "{:5.2f} {:4.0%} {:5.2f}".format(*scores[-1]))
        print("mean".ljust(36), "{:5.2f} {:4.0%} {:5.2f}".format(*pooled(scores)))


def constants():
    runs = list(held_out(SHARED / "data" / "cells"))
    rmses_pct, best = left_out([rmse_pct(runs, candidate) for candidate in CANDIDATES])
    print("best:", best)
    for cell in (LFP.name, NCA.name):
        mine = rmses_pct[[model.name == cell for *_, model in runs]]
        print(cell, "left out, with 25 mA and from 60 %:", mine.mean(axis=0), mine.max(axis=0))


def packs():
    def line(label, figures):
        print(label, *(f"{name}={value:.4g}" for name, value in figures._asdict().items()))

    line("fortnight", fortnight_off_full(0))
    for name, duration_s in LOOPS.items():
        line(name, closed_loop(name, 0, duration_s))


def speed():
    for model, known in ((NCA, True), (LFP, False)):
        for cells in (16, 192):
            for interval_s in (0.1, 1.0):
                pack = Pack(model, np.linspace(0.45, 0.55, cells))
                if known:
                    pack.estimator.set_soc(pack.cells.soc, 0.01)
                pack.run(120)
                samples = [pack.sample(interval_s, 0.2) for _ in range(1200)]
                start_s = time.process_time()
                for sample in samples:
                    pack.estimator.update(sample)
                each_us = 1e6 * (time.process_time() - start_s) / len(samples)
                state = "settled" if known else "unsettled"
                print(f"{state}, {cells} cells, every {interval_s:g} s: {each_us:.0f} µs")


PARTS = {part.__name__: part for part in (measured, makes, constants, packs, speed)}
if not set(sys.argv[1:]) <= PARTS.keys():
    sys.exit(__doc__)
for name in sys.argv[1:] or PARTS:
    PARTS[name]()
