"""What a survey can find, how grave each is, and what the owner should do about it."""

from datetime import timedelta
from decimal import ROUND_HALF_EVEN, Context
from typing import NamedTuple

from service.lab.logfiles import PackLog


class Finding(NamedTuple):
    code: str
    detail: str
    cell: int | None = None  # counted from 1
    since_s: float | None = None  # None if it holds as far back as the log shows


class Kind(NamedTuple):
    word: str  # in the table of cells
    question: str  # that it answers
    remedy: str = ""
    alarm: bool = False


_STOP = "Stop charging and using the pack, and check it with a meter and for heat and swelling."
_READING = "Check that cell with a meter, and then its sense wires and their plug."
_BALANCE = "A cell that is only out of line is sound, and balancing cures it."
# The gravest come first. The daemon's codes mean the same here.
KINDS = {
    "overtemperature": Kind("hot", "Emergency", _STOP, alarm=True),
    "undervoltage": Kind("too low", "Emergency", _STOP, alarm=True),
    "overvoltage": Kind("too high", "Emergency", _STOP, alarm=True),
    "open-wire": Kind("dead", "Emergency", _STOP, alarm=True),
    "cell-draining": Kind("draining", "Leaking", f"It may be shorted inside. {_STOP}", alarm=True),
    "pack-mismatch": Kind("", "Wrong pack", "Check --cell and --capacity-ah, or leave them out."),
    "current-reversed": Kind("", "Wrong pack", "Check --positive, or leave it out."),
    "reading-frozen": Kind("false reading", "False readings", _READING),
    "reading-shifted": Kind("false reading", "False readings", _READING),
    "cell-resistance": Kind(
        "resistive",
        "Resistive",
        "Check the busbars for a loose or hot joint. If they are sound, the cell is cold or worn.",
    ),
    "cell-leaking": Kind(
        "leaking",
        "Leaking",
        "Look for a small load on that cell. If there is none, replace it: a leak can grow into "
        "a short.",
    ),
    "cell-weak": Kind("small", "Small", "Replacing it gives the pack that charge back."),
    "cell-low": Kind("low", "Low", _BALANCE),
    "cell-high": Kind("high", "High", _BALANCE),
    "cell-was-low": Kind("was low", "Low", "There is nothing to do, unless it falls back."),
}
OFFSETS = "cell-low", "cell-high", "cell-was-low"


def gravest_first(findings: list[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: list(KINDS).index(finding.code))


def when(log: PackLog, time_s: float) -> str:
    if log.began:
        return f"{log.began + timedelta(seconds=float(time_s)):%Y-%m-%d %H:%M}"
    return f"{duration(time_s)} into the log"


def rounded(value: float, digits: int, rounding: str = ROUND_HALF_EVEN) -> str:
    """To significant digits, and never with an exponent."""
    return f"{Context(digits, rounding).create_decimal(f'{value:.6g}'):f}"


def duration(time_s: float) -> str:
    for unit, size_s in ("days", 86400), ("h", 3600), ("min", 60):
        if time_s >= 2 * size_s:
            return f"{time_s / size_s:.{int(time_s < 10 * size_s and unit != 'min')}f} {unit}"
    return f"{time_s:.0f} s"
