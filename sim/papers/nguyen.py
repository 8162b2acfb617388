"""Nguyen, La and Choi: relay matrix and charge circulation.

These inputs are ours: an NCA cell in place of NMC, and an efficiency of 0.68.
"""

import numpy as np

from sim.papers.figures import Row, bound_s, in_closed_loop, on_ideal_model, timed
from sim.plant.scenario import Scenario, load_scenario
from sim.runs.rig import Result


def to_equal_h(scenario: Scenario, strategy: str) -> float:
    """Hours to a gap of nothing on the ideal model, as the paper's equations reckon."""
    return on_ideal_model(scenario.varied(gap_pct=0), strategy).time_s / 3600


def _ended(result: Result) -> str:
    return f"{timed(result)}, at {np.mean(result.final_soc_pct):.1f} %"


def rows() -> list[Row]:
    scenario = load_scenario("relay-matrix-20s")
    bounds_s = " / ".join(f"{bound_s(scenario, gap):,.0f}" for gap in (0, 1, 3))
    return [
        Row("Equation 9", "2.07 h", f"{to_equal_h(scenario, 'circulation'):.2f} h"),
        Row("One way, ideal model", "4.2 h", f"{to_equal_h(scenario, 'one-way'):.2f} h"),
        Row("Bounds for gaps of 0 / 1 / 3", "", f"{bounds_s} s"),
        Row("`circulation`", "7,560 s, at 41.5 %", _ended(in_closed_loop(scenario, "circulation"))),
        Row("`one-way`", "15,120 s, at 33.6 %", _ended(in_closed_loop(scenario, "one-way"))),
        Row("`optimal`", "", _ended(in_closed_loop(scenario, "optimal"))),
    ]
