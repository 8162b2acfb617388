"""What is said of a pack current that cannot be taken at its word."""

from typing import NamedTuple


class Doubt(NamedTuple):
    reason: str = ""  # why balancing must wait; empty if it need not
    unseen_a: float = 0.0  # RMS of what may flow beside the current that is read
