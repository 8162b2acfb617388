"""Zhang et al. 2015: a buck-boost converter per cell, and the dynamic balanced point.

These inputs are ours: a 2.5 Ah LiFePO4 cell, an efficiency of 0.9, the PI gains, the five minutes
for which the stop rule must hold, the upper level's inductors and the 16 SOCs.
"""

import numpy as np

from service.core.balancing.strategies.balanced_point import design_hertz
from service.core.circuits.buck_boost import BuckBoost
from sim.papers.figures import Row, bound_s, in_closed_loop, timed
from sim.plant.scenario import load_scenario
from sim.runs.rig import Result, simulate

PAPER_S = 960.0


def after_the_papers_time() -> Result:
    scenario = load_scenario("buck-boost-4s").varied(strategy="balanced-point")
    return simulate(scenario, duration_s=PAPER_S)


def rows() -> list[Row]:
    scenario, result = load_scenario("buck-boost-4s"), after_the_papers_time()
    circuit = scenario.design.circuit
    assert isinstance(circuit, BuckBoost)
    hertz = " / ".join(f"{value:,.0f}" for value in design_hertz(circuit))
    return [
        Row("Equation 20", "29,281 / 29,281 / 14,641 / 9,760 Hz", f"{hertz} Hz"),
        Row(
            "`balanced-point`, spread after 960 s",
            "10 mV",
            f"{1000 * np.ptp(result.final_cell_v):.1f} mV; done in {timed(result)}",
        ),
        Row("Bound for a gap of 1", "", f"{bound_s(scenario):,.0f} s"),
        Row("`optimal`", "", timed(in_closed_loop(scenario, "optimal"))),
    ]
