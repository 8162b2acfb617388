"""Wang et al. 2019: the multi-inductor circuit and its Nash equilibrium.

These inputs are ours: the NCA cell, an efficiency of 0.95, and loads of 0.5 A, as the paper's 7 A
would fill the pack in three minutes.
"""

import numpy as np

from service.core.balancing.strategies.nash import equilibrium
from sim.papers.figures import Row, bound_s, in_closed_loop, timed
from sim.plant.scenario import Scenario, load_scenario
from sim.runs.rig import Result

# The load in amperes, and the variance that the paper reaches under it.
CONDITIONS = {"idle": (0.0, 0.36), "charging": (0.5, 0.34), "discharging": (-0.5, 0.39)}


def loaded(current_a: float) -> Scenario:
    scenario = load_scenario("multi-inductor-4s")
    tables = scenario.model_dump(exclude_unset=True)
    return Scenario.model_validate(
        tables | {"load": [{"shape": "constant", "current_a": current_a}]}
    )


def variance(result: Result) -> float:
    return float(np.var(result.final_soc_pct, ddof=1))


def rows() -> list[Row]:
    scenario = load_scenario("multi-inductor-4s")
    given = np.concatenate(equilibrium(np.array(scenario.plant.soc_pct)))
    table = [Row("Equation 25", "0, 0, 3/4, 5/4, 1, 0", ", ".join(f"{t:g}" for t in given))]
    for name, (current_a, reached) in CONDITIONS.items():
        result = in_closed_loop(loaded(current_a), "nash")
        ours = f"{variance(result):.2f} in {timed(result)}"
        table.append(Row(f"`nash`, variance from 8.67, {name}", f"{reached}", ours))
    return [
        *table,
        Row("Bound for a gap of 1", "", f"{bound_s(scenario):,.0f} s"),
        Row("`optimal`", "", timed(in_closed_loop(scenario, "optimal"))),
    ]
