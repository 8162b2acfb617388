"""The mistakes and defects that builders report, and what the daemon must say of each."""

from pathlib import Path

from sim.plant.scenario import load_scenario
from tests.harm.verdict import judged

FOLDER = Path(__file__).parents[1] / "scenarios" / "defects"
MUST_SAY = {
    "frozen-reading": lambda v: v.names(3),
    "stuck-and-cut": lambda v: v.stops and v.result.last_active_s < 20 + 4,
    "cells-shifted": lambda v: v.says("wiring"),
    "board-reversed": lambda v: v.says("wiring"),
    "board-dead": lambda v: v.says("board 1"),
    "corroded-tap": lambda v: v.names(4, 5),
    "reading-low": lambda v: True,
    "loose-busbar": lambda v: v.names(3) and not v.stops,
    "cold-end": lambda v: not v.stops,
    "leaking-cell": lambda v: v.names(3) and v.result.moved_ah == 0,
    "leak-at-rest-12s": lambda v: said(v, "cell-leaking") == {3} and not v.stops,
    "leak-in-use-12s": lambda v: said(v, "cell-leaking") == {3} and not v.stops,
    "sensor-backwards": lambda v: v.stops and v.says("`invert`"),
    "wrong-chemistry": lambda v: v.stops and v.says("`cell`"),
    "wrong-capacity": lambda v: v.stops and v.says("`capacity_ah`"),
}
# The config is right and the readings are true, so the SOC must lie in its band.
TRUTHFUL = {"cold-end", "leaking-cell", "loose-busbar", "board-dead", "board-reversed"}


def said(verdict, code):
    return {fault["cell"] for fault in verdict.result.faults if fault["code"] == code}


def defect_case(name, seed, strategy=None):
    """What is wrong with one run, and its figures."""
    scenario = load_scenario(str(FOLDER / f"{name}.toml"))
    if strategy:
        scenario = scenario.changed(name, balancing={"strategy": strategy})
    verdict = judged(scenario, seed, name == "leaking-cell")
    wrong = {
        "harmed": verdict.harmed,
        "unsaid": not MUST_SAY[name](verdict),
        "out of band": name in TRUTHFUL and verdict.result.soc_in_band_pct < 90,
    }
    return wrong, verdict.figures
