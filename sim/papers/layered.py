"""Applied Sciences 12, 4893 (2022): a binary tree under layered control.

These inputs are ours: the load, 2.8 A sin(2πt / 60 s); the NCA cell; the gain of `soc-difference`
and the rules of `fuzzy`; and a dead band of 0.1 points for `unconstrained`.
"""

from drivers.arrays import Floats
from sim.papers.figures import Row, bound_s, in_closed_loop
from sim.plant.scenario import Scenario, load_scenario
from sim.runs.rig import Result

CASES_PCT = (
    (66, 48, 64, 54, 67, 74, 61, 47),
    (53, 28, 25, 55, 32, 41, 37, 48),
    (25, 29, 32, 36, 42, 47, 52, 55),
    (27, 40, 47, 25, 36, 52, 55, 32),
)
TABLE_5 = {
    ("tree", "unconstrained"): "245.7 s at 5.04 A",
    ("tree", "layered"): "268.5 s at 3.02 A",
    ("tree", "optimal"): "",
    ("adjacent", "unconstrained"): "",
    ("adjacent", "fuzzy"): "",
    ("adjacent", "soc-difference"): "",
    ("adjacent", "optimal"): "",
}


def cases(circuit: str) -> list[Scenario]:
    scenario = load_scenario(f"{circuit}-8s")
    return [scenario.varied(soc_pct=case) for case in CASES_PCT]


def unconstrained_s(case: Scenario) -> float:
    """On the ideal model, until the paper's J is under 0.01."""

    def level(soc: Floats) -> bool:
        return bool(((soc - soc.mean()) ** 2).sum() < 0.01)

    return case.ideal_pack().run(case.varied(strategy="unconstrained").balancing, level).time_s


def total_s(results: list[Result]) -> float:
    return sum(result.time_s for result in results)


def _seconds(values: list[float]) -> str:
    return " / ".join(f"{value:,.0f}" for value in values) + " s"


def rows() -> list[Row]:
    table = []
    for circuit in ("tree", "adjacent"):
        to_j, bounds = ([f(case) for case in cases(circuit)] for f in (unconstrained_s, bound_s))
        table.append(Row(f"{circuit}: `unconstrained` to J < 0.01, ideal", "", _seconds(to_j)))
        table.append(Row(f"{circuit}: bound for a gap of 2, no limit", "", _seconds(bounds)))
    runs = {key: [in_closed_loop(case, key[1]) for case in cases(key[0])] for key in TABLE_5}
    for (circuit, strategy), results in runs.items():
        peak_a = max(result.peak_cell_current_a for result in results)
        ours = f"{_seconds([result.time_s for result in results])} at {peak_a:.2f} A"
        table.append(Row(f"{circuit}: `{strategy}`", TABLE_5[circuit, strategy], ours))
    layered_s = total_s(runs["tree", "layered"])
    savings = [
        f"{100 * (1 - layered_s / total_s(results)):z.0f} % on `{strategy}`"
        for (circuit, strategy), results in runs.items()
        if circuit == "adjacent"
    ]
    return [*table, Row("Time that `layered` saves on adjacent", "23.55 %", ", ".join(savings))]
