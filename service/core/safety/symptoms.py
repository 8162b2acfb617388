"""Which faults' conditions hold in one reading, and where."""

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.monitors.interface import Problem
from drivers.reductions import largest, smallest
from service.core.readings.validator import Reading
from service.core.safety.faults import Symptom
from service.core.safety.limits import Limits

MONITOR_FAULTS = {
    Problem.NO_ANSWER: "spi-link",
    Problem.CONFIG_LOST: "monitor-config",
    Problem.OPEN_WIRE: "open-wire",
    Problem.SELF_TEST: "monitor-self-test",
    Problem.DIE_HOT: "monitor-hot",
    Problem.STALE: "feed-stale",
}


def symptoms(reading: Reading, limits: Limits, lease_s: float, way: int = 0) -> list[Symptom]:
    """`way` is 1 if the load has last charged the pack, and -1 if it has drained it."""
    measurement, interval_s = reading.measurement, reading.interval_s
    scan, balancing, load_a = measurement.scan, measurement.balancing, reading.sample.pack_a
    ignores = "ignore" if ", " in balancing.stuck else "ignores"
    found = {
        "can-link": measurement.can_problem,
        "can-overflow": measurement.can_overflow,
        "enable-line": measurement.enable_problem,
        "board-silent": balancing.silent and f"nothing from {balancing.silent}",
        "board-fault": balancing.faulty,
        "board-mismatch": balancing.astray,
        "board-stuck": balancing.stuck and f"{balancing.stuck} {ignores} commands",
    }
    found |= {MONITOR_FAULTS[finding.problem]: finding.detail for finding in scan.findings}
    if measurement.current.age_s > limits.stale_s:
        found["current-sensor-lost"] = "no valid reading of the pack current"
    if load_a > limits.charge_a or -load_a > limits.discharge_a:
        found["overcurrent"] = f"the pack carries {load_a:+.1f} A"
    if interval_s > lease_s:
        found["daemon-stalled"] = f"{interval_s:.2f} s between two cycles"
    seen = [Symptom(code, detail) for code, detail in found.items() if detail]
    if "spi-link" in found:
        return seen
    volts, heat = reading.cell_v, scan.temperature_c
    if _within(volts, limits.min_cell_v, limits.max_cell_v) and _within(
        heat, limits.min_c, limits.max_c
    ):
        return seen
    volts = np.where(np.isnan(scan.cell_v), np.nan, volts)
    for code, wrong, by_load in (
        ("overvoltage", volts > limits.max_cell_v, way > 0),
        ("undervoltage", volts < limits.min_cell_v, way < 0),
    ):
        if cell := _first(wrong):
            seen.append(Symptom(code, f"cell {cell} is at {volts[cell - 1]:.3f} V", cell, by_load))
    for code, wrong, wording in (
        ("overtemperature", heat > limits.max_c, "reads {:.0f} °C"),
        ("undertemperature", heat < limits.min_c, "reads {:.0f} °C"),
        ("thermistor-lost", np.isnan(heat), "gives no reading"),
    ):
        if number := _first(wrong):
            seen.append(Symptom(code, f"thermistor {number} {wording.format(heat[number - 1])}"))
    return seen


def _within(values: Floats, least: float, most: float) -> bool:
    return not len(values) or (least <= smallest(values) and largest(values) <= most)


def _first(wrong: Bools) -> int:
    """Counted from 1; 0 if there is none."""
    return int(wrong.argmax()) + 1 if np.count_nonzero(wrong) else 0
