"""The gap over the last day: finely for the last minutes, and ever more coarsely before."""

from collections import deque
from typing import NamedTuple

TIERS = ((1.0, 300), (10.0, 360), (120.0, 720))  # step in seconds, and points kept


class Point(NamedTuple):
    uptime_s: float
    gap_pct: float | None
    mode: str


class History:
    def __init__(self) -> None:
        self._tiers = [(step_s, deque[Point](maxlen=kept)) for step_s, kept in TIERS]

    def add(self, point: Point) -> None:
        for step_s, tier in self._tiers:
            if not tier or point.uptime_s // step_s > tier[-1].uptime_s // step_s:
                tier.append(point)

    def points(self) -> list[Point]:
        """Oldest first. Each stretch of time comes from the finest tier that still has it."""
        points: list[Point] = []
        for _, tier in self._tiers:
            points[:0] = [p for p in tier if not points or p.uptime_s < points[0].uptime_s]
        return points
