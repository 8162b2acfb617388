"""A steady beat on absolute deadlines, so that a late cycle does not delay the next."""

import math

import numpy as np

from drivers.clock import Clock

REMEMBERED = 16_384  # cycles; ten minutes at 20 Hz


class Deadlines:
    def __init__(self, clock: Clock, period_s: float) -> None:
        self.cycles = 0
        self.missed = 0  # deadlines that passed while an earlier cycle was still at work
        self._clock = clock
        self._period_s = period_s
        self._first_s = 0.0
        self._beat = 0
        self._late_s = np.zeros(REMEMBERED)

    async def next(self) -> None:
        """The first deadline is now. Missed ones are skipped, not made up in a burst."""
        if not self.cycles:
            self._first_s = self._clock.now()
        await self._clock.sleep_until(self._first_s + self._beat * self._period_s)
        late_s = max(0.0, self._clock.now() - self._first_s - self._beat * self._period_s)
        skipped = math.floor(late_s / self._period_s)
        self._late_s[self.cycles % REMEMBERED] = late_s
        self.cycles += 1
        self.missed += skipped
        self._beat += skipped + 1

    def lateness_s(self) -> tuple[float, float, float]:
        """The median, the 99th percentile and the worst, over the recent cycles."""
        recent_s = self._late_s[: max(self.cycles, 1)]
        median_s, p99_s = np.percentile(recent_s, [50, 99])
        return float(median_s), float(p99_s), float(recent_s.max())
