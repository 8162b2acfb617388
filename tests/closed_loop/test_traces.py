"""A few runs, held against committed traces of SOC, error bound and levels.

A change that is meant to alter them rewrites them with `make traces`, and says why in its commit.
"""

import os
from pathlib import Path

import numpy as np
import pytest

from sim.campaign.draws import draw_pack
from sim.plant.scenario import load_scenario
from sim.runs.rig import Rig

FOLDER = Path(__file__).parent / "traces"
ROWS = 30
# Another processor rounds differently, which may move a switch by a cycle.
POINTS, LEVEL = 0.05, 0.02
RUNS = {
    "rest-nca-12s": lambda: (load_scenario("demo-12s").model_copy(update={"duration_s": 60}), 0),
    "resistors-12s": lambda: draw_pack(load_scenario("passive-used-12s"), 1227, 186),
    "cycling-8s": lambda: draw_pack(load_scenario("tree-8s"), 2026, 124),
    "loose-joint-4s": lambda: draw_pack(load_scenario("multi-inductor-4s"), 21, 2183),
    "plateau-4s": lambda: draw_pack(load_scenario("buck-boost-4s"), 1224, 318),
}


def traced(scenario, seed):
    """By row: SOCs and bounds in per cent, and each channel's mean level since the start."""
    rig, levels, rows = Rig(scenario, seed), [], []
    for time_s in np.linspace(0, scenario.duration_s, ROWS + 1)[1:]:
        rig.run(time_s, lambda rig: levels.append(rig.snapshot.levels))
        estimate = rig.snapshot.estimate
        rows.append([time_s, *100 * estimate.soc, *100 * estimate.error_bound, *np.mean(levels, 0)])
    cells, channels = range(1, len(estimate.soc) + 1), range(1, len(levels[0]) + 1)
    headings = [f"cell_{k}_{what}_pct" for what in ("soc", "bound") for k in cells]
    return ["time_s", *headings, *(f"channel_{k}_level" for k in channels)], np.array(rows)


@pytest.mark.parametrize("name", RUNS)
def test_it_runs_as_it_did(name):
    (headings, rows), path = traced(*RUNS[name]()), FOLDER / f"{name}.csv"
    if os.environ.get("REWRITE_TRACES"):
        np.savetxt(path, rows, "%.2f", ",", header=",".join(headings), comments="")
    pinned = np.genfromtxt(path, delimiter=",", names=True)
    assert list(pinned.dtype.names) == headings
    for heading, column in zip(headings, rows.T, strict=True):
        slack = LEVEL if heading.endswith("level") else POINTS
        assert column == pytest.approx(pinned[heading], abs=slack, nan_ok=True), heading
