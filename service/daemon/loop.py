"""One turn of the control loop: the hardware on either side of the core's decision."""

from service.core.controller import Controller
from service.core.snapshot import Listener, Snapshot
from service.daemon.hardware.hardware import Hardware
from service.records.recorder import Recorder


class ControlLoop:
    def __init__(self, hardware: Hardware, controller: Controller) -> None:
        self.hardware, self.controller = hardware, controller
        self.recorder: Recorder | None = None
        self.listeners: list[Listener] = []

    async def cycle(self) -> Snapshot:
        try:
            measurement = await self.hardware.measure()
            if self.recorder:
                self.recorder.hear_measurement(measurement)
            snapshot = self.controller.decide(measurement)
            await self.hardware.command(snapshot.levels, snapshot.rating, snapshot.enable)
            for listener in self.listeners:
                listener(snapshot)
        except Exception as error:
            if self.recorder:
                self.recorder.hear_crash(error)
            raise
        return snapshot
