"""Channel levels to boards or bleed switches, and what came of them back to cell currents."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from drivers.arrays import Floats
from drivers.canbus.link import CanFrame
from drivers.monitors.interface import Monitor
from service.core.circuits.circuit import Circuit, Rating
from service.core.circuits.passive import Passive
from service.core.readings.measurement import Balancing


class Actuator(Protocol):
    def account(self, frames: Sequence[CanFrame], now_s: float) -> Balancing: ...

    async def command(self, levels: Floats, rating: Rating | None, now_s: float) -> None:
        """`rating` may be None only when all levels are 0. Raises LinkError."""

    async def stop(self) -> None:
        """Everything off, as far as the links allow."""


class Idle:
    """For a pack that is only watched."""

    def __init__(self, circuit: Circuit) -> None:
        self._balancing = Balancing(circuit.off(), *np.zeros((2, circuit.cells)))

    def account(self, frames: Sequence[CanFrame], now_s: float) -> Balancing:
        return self._balancing

    async def command(self, levels: Floats, rating: Rating | None, now_s: float) -> None:
        """There is nothing to command."""

    async def stop(self) -> None:
        """Nothing runs."""


class Bleeders:
    """The chips measure no current, so it is worked out from voltage and resistance."""

    def __init__(self, circuit: Passive, monitor: Monitor) -> None:
        self._monitor = monitor
        self._none = circuit.off()
        self._bleed_a = circuit.off()
        self._since_s = 0.0

    def account(self, frames: Sequence[CanFrame], now_s: float) -> Balancing:
        bled_as = self._bleed_a * max(now_s - self._since_s - self._monitor.paused_s, 0.0)
        self._since_s = now_s
        return Balancing(self._bleed_a, cell_a=self._none, cell_as=-bled_as, bleed_a=self._bleed_a)

    async def command(self, levels: Floats, rating: Rating | None, now_s: float) -> None:
        self._bleed_a = self._none if rating is None else np.where(levels > 0, rating.source_a, 0.0)
        self._since_s = now_s
        await self._monitor.bleed(levels > 0)

    async def stop(self) -> None:
        await self.command(self._none, None, self._since_s)


def listed(items: list[str]) -> str:
    more = f" and {len(items) - 3} more" if len(items) > 3 else ""
    return ", ".join(items[:3]) + more
