"""Which faults' conditions hold in one reading, and where."""

import numpy as np

from drivers.arrays import Bools, Floats
from drivers.monitors.interface import Problem
from service.control.validator import Reading
from service.safety.limits import Limits

MONITOR_FAULTS = {
    Problem.NO_ANSWER: "spi-link",
    Problem.CONFIG_LOST: "monitor-config",
    Problem.OPEN_WIRE: "open-wire",
    Problem.SELF_TEST: "monitor-self-test",
    Problem.DIE_HOT: "monitor-hot",
}


def symptoms(reading: Reading, limits: Limits, lease_s: float) -> dict[str, str]:
    """Fault codes, each with what was seen."""
    measurement, interval_s = reading.measurement, reading.sample.interval_s
    scan, balancing, load_a = measurement.scan, measurement.balancing, reading.sample.pack_a
    found = {
        "can-link": measurement.can_problem,
        "enable-line": measurement.enable_problem,
        "board-silent": balancing.silent and f"nothing from {balancing.silent}",
        "board-fault": balancing.faulty,
        "board-mismatch": balancing.astray,
        "board-stuck": balancing.stuck and f"{balancing.stuck} ignores commands",
    }
    found |= {MONITOR_FAULTS[finding.problem]: finding.detail for finding in scan.findings}
    if measurement.current.age_s > limits.stale_s:
        found["current-sensor-lost"] = "no valid reading of the pack current"
    if load_a > limits.charge_a or -load_a > limits.discharge_a:
        found["overcurrent"] = f"the pack carries {load_a:+.1f} A"
    if interval_s > lease_s:
        found["daemon-stalled"] = f"{interval_s:.2f} s between two cycles"
    if "spi-link" not in found:
        volts, heat = np.where(np.isnan(scan.cell_v), np.nan, reading.cell_v), scan.temperature_c
        found["overvoltage"] = _first(volts > limits.max_cell_v, volts, "cell {} is at {:.3f} V")
        found["undervoltage"] = _first(volts < limits.min_cell_v, volts, "cell {} is at {:.3f} V")
        found["overtemperature"] = _first(
            heat > limits.max_c, heat, "thermistor {} reads {:.0f} °C"
        )
        found["undertemperature"] = _first(
            heat < limits.min_c, heat, "thermistor {} reads {:.0f} °C"
        )
        found["thermistor-lost"] = _first(np.isnan(heat), heat, "thermistor {} gives no reading")
    return {code: seen for code, seen in found.items() if seen}


def _first(wrong: Bools, values: Floats, wording: str) -> str:
    if not np.count_nonzero(wrong):
        return ""
    index = int(wrong.argmax())
    return wording.format(index + 1, values[index])
