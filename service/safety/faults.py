"""Every fault, in one table.

A fault is raised once its condition has held for `debounce_s`. It clears when the condition has
been absent for `hold_s`, unless it latches: then only `clear-faults` ends it, even across restarts.
"""

from dataclasses import dataclass
from enum import Enum


class Severity(Enum):
    WARNING = "warning"  # reported; balancing goes on
    FAULT = "fault"  # balancing stops
    ALARM = "alarm"  # balancing stops and the enable line drops


@dataclass(frozen=True)
class Rule:
    threshold: str
    remedy: str
    severity: Severity = Severity.FAULT
    debounce_s: float = 0.3  # a single bad reading never trips, and current stops within 1 s
    hold_s: float = 5.0
    latches: bool = False


FAULTS = {
    "overvoltage": Rule(
        "a cell is above `max_cell_v`",
        "Stop charging, and check that cell with a meter.",
    ),
    "undervoltage": Rule(
        "a cell is below `min_cell_v`",
        "Take the load off, and check that cell with a meter.",
    ),
    "overtemperature": Rule(
        "a thermistor is above `max_c`",
        "Take the load off and let the pack cool.",
        hold_s=60,
    ),
    "undertemperature": Rule(
        "a thermistor is below `min_c`",
        "Warm the pack; cold cells must not be charged.",
        hold_s=60,
    ),
    "overcurrent": Rule(
        "the load alone is past `charge_a` or `discharge_a`",
        "Lower the load. The equalizer adds nothing in that direction meanwhile.",
        Severity.WARNING,
        debounce_s=1,
    ),
    "thermistor-lost": Rule(
        "a thermistor reads open or shorted",
        "Check its wiring, or take it out of `thermistors`.",
        debounce_s=3,
    ),
    "spi-link": Rule(
        "a monitor gives no valid answer, even when asked again",
        "Check the isoSPI cable, the bridge and the monitors' supply.",
        debounce_s=0.5,
    ),
    "monitor-config": Rule(
        "a monitor's configuration does not read back when rewritten",
        "Check `chip`, and the monitor's supply.",
        debounce_s=3,
    ),
    "monitor-self-test": Rule(
        "a monitor fails a self-test",
        "Check its supply, or replace it. Its readings cannot be trusted.",
        debounce_s=0,
    ),
    "monitor-hot": Rule(
        "a monitor's die is too hot",
        "Cool the board, or lower `heat_w`.",
        debounce_s=0,
        hold_s=60,
    ),
    "open-wire": Rule(
        "a tap fails the open-wire test",
        "Mend the sense lead, then send `clear-faults`.",
        debounce_s=0,
        latches=True,
    ),
    "current-sensor-lost": Rule(
        "no valid pack current for `stale_s`",
        "Check the sensor's supply and wiring, and [current_sensor].",
        debounce_s=0.1,
    ),
    "can-link": Rule(
        "the CAN link is down, bus-off or its transmit queue is full",
        "Check that the interface is up, its bit rate, and the termination.",
        debounce_s=0,
    ),
    "board-silent": Rule(
        "no status from a board for `stale_s`",
        "Check the board's supply, CAN wiring and address.",
        debounce_s=0.1,
    ),
    "board-fault": Rule(
        "a board refuses a command or reports a fault",
        "Compare [equalizer] with the board, and let it cool.",
        debounce_s=0,
        hold_s=30,
    ),
    "board-mismatch": Rule(
        "measured current is 25 % and 50 mA away from the command",
        "Check the board's fuses, and the values in [equalizer].",
        debounce_s=1.5,
        hold_s=30,
    ),
    "board-stuck": Rule(
        "a converter still runs when the last command that it followed has expired",
        "Disconnect the equalizer now. Repair it, then send `clear-faults`.",
        Severity.ALARM,
        debounce_s=0.1,
        latches=True,
    ),
    "enable-line": Rule(
        "the enable line cannot be driven",
        "Check [enable_line] and the GPIO device.",
        debounce_s=0,
    ),
    "daemon-stalled": Rule(
        "more than `lease_s` passed between two cycles",
        "Look for another process that starves the daemon. The boards stopped by themselves.",
        Severity.WARNING,
        debounce_s=0,
    ),
    "state-unsaved": Rule(
        "the state file cannot be written",
        "Free some disk space, or check [state].",
        Severity.WARNING,
        debounce_s=0,
        hold_s=0,
    ),
}
