"""A recording's CAN traffic and telemetry, for other tools."""

import csv
import math
from datetime import UTC, datetime
from typing import TextIO

from service.lab.recordings.reader import Decision, Recording
from service.records.layout import Kind

# Each per-cell column's heading, factor and decimals.
COLUMNS = {
    Kind.CELL_V: ("cell_{}_v", 1, 4),
    Kind.SOC: ("cell_{}_soc_pct", 100, 3),
    Kind.SOC_SIGMA: ("cell_{}_soc_sigma_pct", 100, 3),
    Kind.TEMPERATURE_C: ("cell_{}_temperature_c", 1, 1),
    Kind.BALANCE_A: ("cell_{}_balance_a", 1, 3),
    Kind.SOC_BOUND: ("cell_{}_soc_bound_pct", 100, 3),
    Kind.INNOVATION_V: ("cell_{}_innovation_v", 1, 5),
    Kind.INNOVATION_SIGMA_V: ("cell_{}_innovation_sigma_v", 1, 5),
}
HEADINGS = ("time", "time_s", "mode", "reason", "strategy", "target_gap_pct", "faults", "current_a")


def write_can(recording: Recording, file: TextIO) -> int:
    """In candump's log format, each frame with its cycle's time. Returns how many there were."""
    count = 0
    for cycle in recording.cycles:
        unix_s = max(recording.header.zero_unix_s + cycle.time_s, 0.0)
        following = [*(event.kind for event in cycle.events[1:]), None]
        for (kind, frames), then in zip(cycle.events, following, strict=False):
            if kind is Kind.CAN_RECEIVED or (kind is Kind.CAN_SENT and then is not Kind.CAN_ERROR):
                way = "R" if kind is Kind.CAN_RECEIVED else "T"
                for frame in frames:
                    file.write(
                        f"({unix_s:f}) can0 {frame.id:03X}#{frame.data.hex().upper()} {way}\n"
                    )
                count += len(frames)
    return count


def write_csv(recording: Recording, file: TextIO) -> int:
    """A row for each cycle, with unknown values left empty. Returns how many rows."""
    cells = range(1, recording.header.cells + 1)
    decisions = (c.outcome for c in recording.cycles if isinstance(c.outcome, Decision))
    recorded = next((decision.columns.keys() for decision in decisions), COLUMNS.keys())
    columns = {kind: column for kind, column in COLUMNS.items() if kind in recorded}
    table = csv.writer(file)
    table.writerow([*HEADINGS, *(name.format(k) for name, _, _ in columns.values() for k in cells)])
    count = 0
    for cycle in recording.cycles:
        if not isinstance(decision := cycle.outcome, Decision):
            continue
        verdict = decision.verdict
        when = datetime.fromtimestamp(recording.header.zero_unix_s + cycle.time_s, UTC)
        row = [
            when.isoformat(timespec="milliseconds"),
            _number(cycle.time_s, 4),
            *map(_text, (verdict.mode, verdict.reason, verdict.strategy)),
            f"{verdict.target_gap_pct:g}",
            _text(" ".join(verdict.faults)),
            _number(decision.current_a, 3),
        ]
        for kind, (_, factor, decimals) in columns.items():
            row += (_number(factor * value, decimals) for value in decision.columns[kind].tolist())
        table.writerow(row)
        count += 1
    return count


def _number(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}" if math.isfinite(value) else ""


def _text(text: str) -> str:
    """A spreadsheet runs what begins like a formula, also after a semicolon if it splits there."""
    text = "".join(c if c.isprintable() else " " for c in text)
    return ";".join(
        f"'{part}" if part.lstrip(' "').startswith(("=", "+", "-", "@")) else part
        for part in text.split(";")
    )
