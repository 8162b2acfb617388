"""Every fault, in one table.

A fault is raised once its condition has held for `debounce_s`. It clears when the condition has
been absent for `hold_s`, unless it latches: then only `clear-faults` ends it, even across restarts.
Some latch only when they keep returning with no load to explain it.
"""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

RETURNS, RETURNS_WITHIN_S = 3, 1800.0


class Severity(Enum):
    WARNING = "warning"  # reported; balancing goes on
    FAULT = "fault"  # balancing stops and the enable line drops
    ALARM = "alarm"  # the same, and someone must go to the pack now


class Symptom(NamedTuple):
    """A fault's condition, seen in one cycle."""

    code: str
    detail: str
    cell: int | None = None  # counted from 1
    by_load: bool = False  # the charger or the load has brought it about, so it may keep returning


@dataclass(frozen=True)
class Rule:
    threshold: str
    remedy: str
    severity: Severity = Severity.FAULT
    debounce_s: float = 0.3  # a single bad reading never trips, and current stops within 1 s
    hold_s: float = 5.0
    latches: bool = False
    latches_on_return: bool = False
    per_cell: bool = False  # each cell has a fault of its own


FAULTS = {
    "overvoltage": Rule(
        "a cell is above `max_cell_v`",
        "Stop charging, and check that cell with a meter.",
        latches_on_return=True,
    ),
    "undervoltage": Rule(
        "a cell is below `min_cell_v`",
        "Take the load off, and check that cell with a meter.",
        latches_on_return=True,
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
    "feed-stale": Rule(
        "the BMS's feed has no live value of a cell or the current for `stale_s`, or is offline",
        "Check the bridge and the broker; `cellbalance check` says what arrives.",
        Severity.WARNING,
        debounce_s=0,
        hold_s=0,
    ),
    "can-link": Rule(
        "the CAN link is down, bus-off or its transmit queue is full",
        "Check that the interface is up, its bit rate, and the termination.",
        debounce_s=0,
    ),
    "can-overflow": Rule(
        "the CAN adapter or socket had no room for a frame",
        "Give the adapter an SPI controller of its own, or lower the bus load.",
        Severity.WARNING,
        debounce_s=0,
        hold_s=60,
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
        latches_on_return=True,
    ),
    "board-mismatch": Rule(
        "measured current is 25 % and 50 mA away from the command",
        "Check the board's fuses, and the values in [equalizer].",
        debounce_s=1.5,
        hold_s=30,
        latches_on_return=True,
    ),
    "board-stuck": Rule(
        "a converter still runs when its last lease has ended",
        "Disconnect the equalizer now. Repair it, then send `clear-faults`.",
        Severity.ALARM,
        debounce_s=0,
        latches=True,
    ),
    "wiring": Rule(
        "when a channel runs, its cell steps the wrong way or another cell steps instead",
        "Run `check --exercise`. Correct the cell order or the board, then send `clear-faults`.",
        debounce_s=0,
        latches=True,
    ),
    "channel-dead": Rule(
        "when a channel runs, no cell steps",
        "Check the board, its fuses and that cell's leads, then send `clear-faults`.",
        debounce_s=0,
        latches=True,
    ),
    "reading-frozen": Rule(
        "a reading follows neither the load nor its own channel",
        "Check that cell with a meter, and its monitor input. Then send `clear-faults`.",
        debounce_s=0,
        latches=True,
    ),
    "reading-shifted": Rule(
        "a reading has moved in a way that no charge or current explains",
        "Check that cell with a meter. Mend its sense leads, or send `set-soc` if the reading is "
        "right. Then send `clear-faults`.",
        debounce_s=0,
        latches=True,
    ),
    "current-reversed": Rule(
        "at two steps in a row, the cells' voltages move against the pack current",
        "Change `invert` in [current_sensor], restart, then send `clear-faults`.",
        debounce_s=0,
        latches=True,
    ),
    "current-mismatch": Rule(
        "three times in a row, the cells step together while the sensor reads nothing",
        "Check that the whole pack current passes the sensor, then send `clear-faults`.",
        debounce_s=0,
        latches=True,
    ),
    "pack-mismatch": Rule(
        "no cell of this chemistry and label fits the voltages, or the cells are full far under "
        "`max_cell_v`",
        "Check `cell` and `capacity_ah` in [pack], `max_cell_v`, and the current sensor. "
        "Restart, then send `clear-faults`.",
        debounce_s=0,
        latches=True,
    ),
    "no-progress": Rule(
        "a cell moves far less than its charge was counted, or a run has spent its budget",
        "Run `check --exercise`, and check that cell with a meter and `capacity_ah` in [pack]. "
        "Then send `clear-faults`.",
        debounce_s=0,
        latches=True,
    ),
    "cell-draining": Rule(
        "a cell loses over 0.3 points an hour on the others",
        "It may be shorted inside, and must not be charged. Check it with a meter and for heat; "
        "if it is sound, mend its reading. Then send `clear-faults`.",
        Severity.ALARM,
        debounce_s=0,
        latches=True,
    ),
    "cell-leaking": Rule(
        "a cell loses on the others, counting what the equalizer gave it; 1.5 points a day "
        "show within five days of full cycles",
        "Look for a small load on that cell. If there is none, plan to replace it.",
        Severity.WARNING,
        debounce_s=0,
        hold_s=600,
        per_cell=True,
    ),
    "cell-weak": Rule(
        "a cell holds over 8 % less than the median cell",
        "It limits the pack. Balancing makes up what it can; replacing it gives the rest.",
        Severity.WARNING,
        debounce_s=0,
        hold_s=600,
        per_cell=True,
    ),
    "cell-resistance": Rule(
        "a cell has over 1.7 times the median cell's resistance; in a long string of like cells, "
        "from 1.2 times",
        "Check its busbars for a loose or hot joint. If they are sound, the cell is cold or worn.",
        Severity.WARNING,
        debounce_s=0,
        hold_s=600,
        per_cell=True,
    ),
    "balancer-conflict": Rule(
        "something moves a cell back against the equalizer, as a BMS's own balancer would",
        "Turn the BMS's own balancing off, or raise its start voltage to the top of the charge. "
        "If it is off already, run `check --exercise`.",
        Severity.WARNING,
        debounce_s=0,
        hold_s=600,
    ),
    "cell-changed": Rule(
        "after a restart, a cell's voltage rules out its saved SOC or capacity",
        "If you replaced or charged that cell, all is well: it is being learnt anew. If not, check "
        "it with a meter, as it may leak or be misread.",
        Severity.WARNING,
        debounce_s=0,
        hold_s=600,
        per_cell=True,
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
