"""One thing that a probe found."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

MOST_LISTED = 6


class Level(StrEnum):
    OK = "ok"
    WARNING = "warn"  # the daemon would balance all the same
    WRONG = "FAIL"


@dataclass(frozen=True, slots=True)
class Verdict:
    level: Level
    subject: str
    found: str
    remedy: str = ""


def from_driver(subject: str, message: str, remedy: str = "") -> Verdict:
    """Where a driver knows the remedy, its message gives it after a semicolon."""
    found, _, own_remedy = message.partition("; ")
    return Verdict(Level.WRONG, subject, found, own_remedy or remedy)


def listed(items: Iterable[object]) -> str:
    texts = [str(item) for item in items]
    more = f" and {len(texts) - MOST_LISTED} more" if len(texts) > MOST_LISTED else ""
    return ", ".join(texts[:MOST_LISTED]) + more


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
