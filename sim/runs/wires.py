"""The links of a daemon that shares its process and its clock with the plant."""

from collections.abc import Sequence

from drivers.canbus.link import CanFrame
from drivers.clock import SimulatedClock
from drivers.errors import LinkError
from drivers.spi.inprocess import InProcessSpi
from service.daemon.links import Links
from sim.plant.plant import Plant


class Wires:
    """The plant's end of the CAN bus and of the enable line."""

    def __init__(self, plant: Plant, clock: SimulatedClock) -> None:
        self._plant = plant
        self._clock = clock
        self.problem: str | None = None

    def send(self, frames: Sequence[CanFrame]) -> None:
        room = 0 if "can-full" in self._plant.active else self._plant.can.host_room
        self._plant.hear(frames[:room], self._clock.now())
        if len(frames) > room:
            self.problem = "the CAN transmit queue is full"
            raise LinkError(self.problem)

    def receive(self) -> list[CanFrame]:
        if "can-full" not in self._plant.active:
            self.problem = None
        return self._plant.speak(self._clock.now())

    def overflow(self) -> str:
        dropped, self._plant.can.dropped = self._plant.can.dropped, 0
        return f"{dropped} frames found the socket full" if dropped else ""

    def close(self) -> None:
        """There is nothing to release."""

    def set(self, high: bool) -> None:
        self._plant.enable(high, self._clock.now())


def links_to(plant: Plant, clock: SimulatedClock) -> Links:
    wires = Wires(plant, clock)
    return Links(InProcessSpi(plant.exchange, clock), wires, wires, clock)
