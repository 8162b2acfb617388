"""Follows the control loop from outside: is it turning, and what has the gap been?"""

import math

import numpy as np

from drivers.clock import Clock
from service.core.snapshot import Snapshot
from service.telemetry.feed import Feed
from service.telemetry.web.history import History, Point

LOOK_S = 0.25
STALLED_S = 3.0  # the longest lease, and three of the longest cycles


class Watcher:
    def __init__(self, feed: Feed, clock: Clock) -> None:
        self.history = History()
        self._feed = feed
        self._clock = clock
        self._seen: Snapshot | None = None
        self._seen_s = -math.inf

    async def run(self) -> None:
        """Until cancelled."""
        while True:
            self._look()
            await self._clock.sleep_until(self._clock.now() + LOOK_S)

    def age_s(self) -> float:
        """Of the last cycle; infinite before the first."""
        self._look()
        return self._clock.now() - self._seen_s

    def turning(self) -> bool:
        return self.age_s() <= STALLED_S

    def _look(self) -> None:
        snapshot = self._feed.snapshot
        if snapshot is None or snapshot is self._seen:
            return
        self._seen, self._seen_s = snapshot, self._clock.now()
        gap_pct = 100 * float(np.ptp(snapshot.estimate.soc))
        known_pct = round(gap_pct, 2) if math.isfinite(gap_pct) else None
        self.history.add(Point(round(snapshot.time_s, 1), known_pct, snapshot.mode.value))
