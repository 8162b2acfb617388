"""SPI to an emulator in the same process."""

from collections.abc import Callable, Sequence

from drivers.clock import Clock
from drivers.spi.link import Frame, wire_time_s


class InProcessSpi:
    """Tells `exchange` when each frame starts, and spends wire time and pauses on the clock."""

    def __init__(self, exchange: Callable[[bytes, float], bytes], clock: Clock) -> None:
        self._exchange = exchange
        self._clock = clock
        self._free_s = 0.0

    async def transfer(self, frames: Sequence[Frame]) -> list[bytes]:
        time_s = max(self._clock.now(), self._free_s)
        replies = []
        for data, pause_s in frames:
            replies.append(self._exchange(data, time_s))
            time_s += wire_time_s(data) + pause_s
        self._free_s = time_s
        await self._clock.sleep_until(time_s)
        return replies

    def close(self) -> None:
        """There is nothing to release."""
