"""Packs beside a BMS, an inverter and a mains switch, against the same packs left alone."""

from pathlib import Path

import numpy as np

from sim.campaign.harm import left_alone
from sim.plant.scenario import load_scenario
from sim.runs.rig import simulate

FOLDER = Path(__file__).parents[1] / "scenarios" / "company"
COMPANY = sorted(path.stem for path in FOLDER.glob("*.toml"))
ENERGY_PCT, CHARGE_PCT, IN_BAND_PCT = 0.5, 0.2, 90
KEEPS_BALANCING = {"bms-active-12s", "bms-active-16s", "bms-supply-12s", "a-month-16s"}
GAIN_PCT = {"replaced-cell-12s": 5, "off-daily-16s": 5}
NARROWER_PCT = {"only-on-charge-12s": 0.4, "far-behind-4s": 0.5}
WORKING_H = 10  # past the first charge; a night that stays shallow leaves nothing to do


def company_pack(name, seed, scenario=None):
    """`scenario` is another pack that must do what `name` must."""
    scenario = scenario or load_scenario(str(FOLDER / f"{name}.toml"))
    result, alone, limits = (
        simulate(scenario, seed),
        left_alone(scenario, seed),
        scenario.design.limits,
    )
    charger_may = any(getattr(load, "top_v", 0) > limits.max_cell_v for load in scenario.load)
    true = {
        "overvoltage": result.peak_cell_v > limits.max_cell_v and charger_may,
    }
    stops = [f for f in result.faults if f["severity"] != "warning" and not true.get(f["code"])]
    said = [(fault["code"], fault["cell"]) for fault in result.faults]
    figures = {
        "in_band": result.soc_in_band_pct,
        "narrower": 100 * np.ptp(alone.cells.soc) - result.final_gap_pct,
        "moved_ah": result.moved_ah,
        "last_at_h": (result.last_active_s or 0) * scenario.pack.time_compression / 3600,
    }
    if alone.delivered_ws:
        figures["energy"] = 100 * (3600 * result.delivered_wh / alone.delivered_ws - 1)
    if result.discharges_pct:
        alone_as, full_as = np.mean(alone.load.discharges_as[-2:]), 36 * alone.cells.capacity_ah
        figures["gain"] = np.mean(result.discharges_pct[-2:]) - alone_as / full_as.mean()
    first = {(fault["code"], fault["cell"]): fault["time_s"] for fault in result.faults[::-1]}
    figures["said"] = [
        f"{code} {cell or ''}@{time_s:.0f}" for (code, cell), time_s in first.items()
    ]

    wrong = {"fault": stops, "out of band": result.soc_in_band_pct < IN_BAND_PCT}
    if name in KEEPS_BALANCING:
        wrong["less energy"] = figures.get("energy", 0) < -ENERGY_PCT
        wrong["gave up"] = figures["last_at_h"] < WORKING_H
    if name in GAIN_PCT:
        wrong["too little"] = figures["gain"] < GAIN_PCT[name] - CHARGE_PCT
    if name in NARROWER_PCT:
        wrong["too wide"] = figures["narrower"] < NARROWER_PCT[name]
    if name == "replaced-cell-12s":
        wrong["unsaid"] = ("cell-changed", scenario.fault[1].target) not in said
    if name == "off-daily-16s":
        wrong["not one warning"] = len(said) != 1
    if name == "loose-wire-4s":
        tap = scenario.fault[0].target
        wrong["fault"] = False
        wrong["unnamed"] = not {tap, tap + 1} & {fault["cell"] for fault in stops}
    if name == "loose-joint-8s":
        weak, strong = (_with_converter(scenario, amps, seed) for amps in (1, 5))
        figures["by_1_3_5_a"] = np.round([weak, np.mean(result.discharges_pct[-2:]), strong], 1)
        wrong["stronger gives less"] = np.diff(figures["by_1_3_5_a"]).min() < -CHARGE_PCT - 1e-9
    return wrong, figures


def _with_converter(scenario, amps, seed):
    other = scenario.changed("other", equalizer={"charge_a": amps, "discharge_a": amps})
    return np.mean(simulate(other, seed).discharges_pct[-2:])
