"""What the daemon said, against what was really wrong."""

import math
from typing import Any, NamedTuple

from service.core.cells.families import family_name
from service.core.tuning import LARGEST_SIZE, SMALLEST_SIZE
from sim.plant.faults import Injection
from sim.plant.scenario import Scenario
from sim.runs.rig import Result

DUE_AFTER_S = 10.0  # a fault that is over sooner need not be named


class Due(NamedTuple):
    codes: set[str]  # any one of them will do
    shown_by: str = ""  # `load`, `balancing` or `either`, if it cannot show on an idle pack


_MISREAD = {"reading-shifted", "cell-draining", "cell-leaking", "overvoltage", "undervoltage"}
_NO_ANSWER = {"wiring", "channel-dead", "no-progress", "reading-frozen"}
_NO_BUS = {"can-link", "board-silent", "current-sensor-lost"}
DUE = {
    "spi-cut": Due({"spi-link"}),
    "open-wire": Due({"open-wire"}),
    "can-cut": Due(_NO_BUS),
    "can-full": Due(_NO_BUS),
    "board-silent": Due({"board-silent"}),
    "board-stuck": Due({"board-stuck", "board-mismatch", "board-fault"}, "balancing"),
    "overvoltage": Due({"overvoltage"}),
    "undervoltage": Due({"undervoltage"}),
    "overtemperature": Due({"overtemperature"}),
    "current-sensor-lost": Due({"current-sensor-lost"}),
    "reading-frozen": Due({"reading-frozen"}, "either"),
    "reading-offset": Due(_MISREAD),
    "reading-drift": Due(_MISREAD),
    "tap-shift": Due(_MISREAD),
    "busbar": Due({"cell-resistance"}, "load"),
    "leak": Due({"cell-leaking", "cell-draining"}),
    "current-gain": Due({"current-reversed", "current-mismatch", "pack-mismatch"}, "load"),
    "cells-shifted": Due(_NO_ANSWER | {"reading-shifted"}, "balancing"),
    "board-reversed": Due(_NO_ANSWER, "balancing"),
    "board-weak": Due(_NO_ANSWER | {"balancer-conflict"}, "balancing"),
}
NO_CAUSE_TO_STOP = {"spi-noise", "chip-reset", "power-off", "cell-replaced"}


def false_alarms(scenario: Scenario, result: Result) -> list[str]:
    """The codes that stopped the work while nothing was wrong."""
    (real, capacity_ah), design = scenario.real_cells(), scenario.design
    share = capacity_ah.mean() / design.capacity_ah.mean()
    if family_name(real) != family_name(design.model) or not SMALLEST_SIZE < share < LARGEST_SIZE:
        return []
    causes = [fault.time_s for fault in scenario.fault if fault.kind not in NO_CAUSE_TO_STOP]
    true = {
        "overvoltage": result.peak_cell_v > design.limits.max_cell_v,
        "undervoltage": result.least_cell_v < design.limits.min_cell_v,
    }
    early = [stop for stop in _stops(result) if stop["time_s"] < min(causes, default=math.inf)]
    return sorted({stop["code"] for stop in early if not true.get(stop["code"])})


def missed(scenario: Scenario, result: Result) -> list[str]:
    """The kinds of fault that lasted and could show, and went unnamed."""
    frozen = any(f.kind == "daemon-freeze" and f.end_s is None for f in scenario.fault)
    if frozen:
        return []
    return [fault.kind for fault in scenario.fault if _is_missed(fault, scenario, result)]


def _is_missed(fault: Injection, scenario: Scenario, result: Result) -> bool:
    lasted_s = min(fault.end_s or math.inf, scenario.duration_s) - fault.time_s
    if fault.kind not in DUE or lasted_s < DUE_AFTER_S:
        return False
    codes, shown_by = DUE[fault.kind]
    load, balancing = bool(scenario.load), (result.last_active_s or 0) > fault.time_s
    shows = {"": True, "load": load, "balancing": balancing, "either": load or balancing}
    named = any(said["code"] in codes for said in result.faults)
    stopped_before = not balancing and any(s["time_s"] <= fault.time_s for s in _stops(result))
    return shows[shown_by] and not named and not stopped_before


def _stops(result: Result) -> list[dict[str, Any]]:
    return [fault for fault in result.faults if fault["severity"] != "warning"]
