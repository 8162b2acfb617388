"""What the five papers' modules share."""

from typing import NamedTuple

from service.lab.ideal_pack import Outcome
from sim.plant.scenario import Scenario
from sim.runs.rig import Result, simulate


class Row(NamedTuple):
    figure: str
    paper: str
    ours: str


def on_ideal_model(scenario: Scenario, strategy: str) -> Outcome:
    return scenario.ideal_pack().run(scenario.varied(strategy=strategy).balancing)


def in_closed_loop(scenario: Scenario, strategy: str) -> Result:
    return simulate(scenario.varied(strategy=strategy))


def bound_s(scenario: Scenario, gap_pct: float | None = None) -> float:
    gap_pct = scenario.balancing.target_gap_pct if gap_pct is None else gap_pct
    return scenario.ideal_pack().bound_s(gap_pct / 100)


def timed(result: Result) -> str:
    unfinished = "" if result.balanced else "not balanced after "
    return f"{unfinished}{result.time_s:,.0f} s, gap {result.final_gap_pct:.2f}"
