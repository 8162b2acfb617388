"""Time is injected and monotonic, so the same code runs on real and on simulated time."""

import asyncio
import time
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Seconds from an arbitrary origin. Never steps back."""

    async def sleep_until(self, time_s: float) -> None: ...


class RealClock:
    """Counts from its own creation."""

    def __init__(self) -> None:
        self._origin_s = time.monotonic()

    def now(self) -> float:
        return time.monotonic() - self._origin_s

    async def sleep_until(self, time_s: float) -> None:
        await asyncio.sleep(max(0.0, time_s - self.now()))


class SimulatedClock:
    """Sleeping moves the time on at once. It serves one task, as it never yields to others."""

    def __init__(self) -> None:
        self._time_s = 0.0

    def now(self) -> float:
        return self._time_s

    async def sleep_until(self, time_s: float) -> None:
        if time_s > self._time_s:
            self._time_s = time_s
