"""The MCU wired to the power stage and to a CAN bus, by the pin table of deploy/firmware."""

from collections import deque
from collections.abc import Sequence

from drivers.canbus.link import CanFrame
from sim.firmware.mcu import STEP_S, Mcu
from sim.firmware.peripherals import field
from sim.firmware.relays import POLARITY
from sim.firmware.stage import Pins, Stage
from sim.plant.can_bus import FRAME_BITS


class ImageBoard:
    def __init__(
        self, image: bytes, tap_v: Sequence[float], bitrate: int | None = None, seed: int = 0
    ) -> None:
        """With no `bitrate`, the bus has whichever the image sets."""
        self.stage = Stage(tap_v, seed)
        self.mcu = Mcu(image, self.stage.input_v)
        self.steps = 0
        self.connected = True  # to the bus
        self.arriving: deque[CanFrame] = deque()
        self._bitrate = bitrate
        self._room = 0.0  # on the wire, in frames

    @property
    def time_s(self) -> float:
        return self.steps * STEP_S

    @property
    def pins(self) -> Pins:
        mcu = self.mcu
        return Pins(
            coils=field(mcu.c.high, 0, POLARITY) | field(mcu.b.high, 12, 4) << POLARITY,
            charge=bool(field(mcu.b.high, 1)),
            pulses=(mcu.pulse(0), mcu.pulse(1)),
            pwm_hz=mcu.clocks.hz / mcu.timer.period_clocks,
        )

    def step(self) -> list[CanFrame]:
        """One millisecond. Returns the frames that it sent."""
        mcu, sent = self.mcu, []
        mcu.b.inputs = int(self.stage.enabled)
        carrying = (self.arriving or mcu.can.has_frame) and self._open_wire()
        # Commands have the lower identifiers, and so win the bus.
        while carrying and self.arriving and self._room >= 1:
            self._room -= 1
            mcu.hear(self.arriving.popleft())
        while carrying and mcu.can.has_frame and self._room >= 1:
            self._room -= 1
            sent.append(mcu.can.send())
        mcu.step()
        self.stage.step(self.pins)
        self.steps += 1
        return sent

    def _open_wire(self) -> bool:
        bitrate = self.mcu.bitrate
        if not self.connected or bitrate is None or self._bitrate not in (None, bitrate):
            self.arriving.clear()
            return False
        self._room = self._room % 1 + bitrate * STEP_S / FRAME_BITS
        return True
