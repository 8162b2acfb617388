"""Packs with nothing wrong must raise nothing."""

from sim.plant.scenario import BUILT_IN, load_scenario
from sim.runs.rig import simulate
from tests.harm.cycling import FIELD

HEALTHY = [name for name in BUILT_IN if name not in FIELD]


def healthy_pack(name, seed):
    scenario = load_scenario(name)
    result, matched = simulate(scenario, seed), scenario.plant.capacity_ah is None
    alarms = [fault for fault in result.faults if matched or fault["severity"] != "warning"]
    figures = {
        "over_bound": result.time_s / result.bound_s if result.bound_s else None,
        "gap": result.final_gap_pct,
        "in_band": result.soc_in_band_pct,
        "said": sorted({fault["code"] for fault in result.faults}),
    }
    return {"false alarm": alarms}, figures
