"""One turn of the control loop: the hardware on either side of the core's decision."""

from typing import Protocol

from drivers.arrays import Floats
from service.core.circuits.circuit import Rating
from service.core.controller import Controller
from service.core.readings.measurement import Meanwhile, Measurement
from service.core.snapshot import Listener, Snapshot
from service.records.recorder import Recorder


class Pack(Protocol):
    """Our own hardware, or a BMS's feed."""

    async def measure(self) -> Measurement | Meanwhile:
        """The first is a measurement."""

    async def command(self, levels: Floats, rating: Rating | None, enable: bool) -> None: ...

    async def stop(self) -> None: ...


class ControlLoop:
    def __init__(self, hardware: Pack, controller: Controller) -> None:
        self.hardware, self.controller = hardware, controller
        self.recorder: Recorder | None = None
        self.listeners: list[Listener] = []
        self.onlookers: list[Listener] = []  # hear the beats on which nothing is decided
        self._decided: Snapshot | None = None

    async def cycle(self) -> Snapshot:
        try:
            measurement = await self.hardware.measure()
            if isinstance(measurement, Meanwhile):
                return self._hold(measurement)
            if self.recorder:
                self.recorder.hear_measurement(measurement)
            snapshot = self._decided = self.controller.decide(measurement)
            await self.hardware.command(snapshot.levels, snapshot.rating, snapshot.enable)
            for listener in self.listeners:
                listener(snapshot)
        except Exception as error:
            if self.recorder:
                self.recorder.hear_crash(error)
            raise
        return snapshot

    def _hold(self, now: Meanwhile) -> Snapshot:
        assert self._decided
        snapshot = self._decided.held(now)
        for onlooker in self.onlookers:
            onlooker(snapshot)
        return snapshot
