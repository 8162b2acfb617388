"""Rate limits, for commands and for the log."""

from collections.abc import Callable

REMEMBERED = 64  # keys; the one unused for longest is forgotten


class Throttle:
    """A token bucket for each key."""

    def __init__(self, burst: int, per_s: float, now_s: Callable[[], float]) -> None:
        self._burst, self._per_s, self._now_s = burst, per_s, now_s
        self._buckets: dict[str, tuple[float, float]] = {}

    def allows(self, key: str) -> bool:
        now_s = self._now_s()
        tokens, counted_s = self._buckets.pop(key, (self._burst, now_s))
        tokens = min(self._burst, tokens + self._per_s * (now_s - counted_s))
        allowed = tokens >= 1
        self._buckets[key] = (tokens - allowed, now_s)
        if len(self._buckets) > REMEMBERED:
            del self._buckets[next(iter(self._buckets))]
        return allowed


class QuietLog:
    """Writes lines until their throttle says no, and owns up to the rest in the next line."""

    def __init__(self, throttle: Throttle) -> None:
        self._throttle = throttle
        self._unlogged = 0

    def write(self, key: str, level: Callable[..., object], event: str, /, **facts: object) -> None:
        if not self._throttle.allows(key):
            self._unlogged += 1
            return
        level(event, **facts, **({"unlogged": self._unlogged} if self._unlogged else {}))
        self._unlogged = 0
