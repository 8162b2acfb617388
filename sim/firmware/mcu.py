"""An STM32F072, a millisecond at a time. Interrupts are taken at the start of each."""

from collections.abc import Callable

from drivers.canbus.link import CanFrame
from sim.firmware.bxcan import BxCan
from sim.firmware.cpu import FIRST_IRQ, NMI, SYSTICK, Cpu
from sim.firmware.peripherals import (
    INTERNAL_HZ,
    Adc,
    Clocks,
    Core,
    Flash,
    MisuseError,
    Peripheral,
    Port,
    Timer,
    Watchdog,
    field,
)

STEP_S = 0.001
CLOCKS_PER_INSTRUCTION = 2
CAN_IRQ = 30
ANALOG, TIM1_FUNCTION, CAN_FUNCTION = 3, 2, 4


class Mcu:
    def __init__(self, image: bytes, input_v: Callable[[int], float]) -> None:
        """`input_v` gives the voltage on a pin of port A."""
        self.cpu = Cpu(image)
        self.resets = 0  # by the watchdog
        flash = Flash()
        self.clocks, self.watchdog, self._core = Clocks(flash), Watchdog(), Core()
        self.a, self.b, self.c = Port(), Port(), Port()
        self.timer, self.can = Timer(), BxCan()
        adc = Adc(lambda pin: input_v(pin) if self.a.mode(pin) == ANALOG else 0.0)
        # Each one's address, and the register and bit that give it a clock.
        self._map: list[tuple[Peripheral, int, tuple[int, int] | None]] = [
            (self.watchdog, 0x4000_3000, None),
            (self.can, 0x4000_6400, (Clocks.APB1ENR, 25)),
            (adc, 0x4001_2400, (Clocks.APB2ENR, 9)),
            (self.timer, 0x4001_2C00, (Clocks.APB2ENR, 11)),
            (self.clocks, 0x4002_1000, None),
            (flash, 0x4002_2000, None),
            (self.a, 0x4800_0000, (Clocks.AHBENR, 17)),
            (self.b, 0x4800_0400, (Clocks.AHBENR, 18)),
            (self.c, 0x4800_0800, (Clocks.AHBENR, 19)),
            (self._core, 0xE000_E000, None),
        ]
        for row in self._map:
            self._attach(*row)

    @property
    def bitrate(self) -> float | None:
        """None while it is not on the bus."""
        wired = self.a.has_function(11, CAN_FUNCTION) and self.a.has_function(12, CAN_FUNCTION)
        return self.clocks.hz / self.can.clocks_per_bit if self.can.on_bus and wired else None

    def pulse(self, channel: int) -> tuple[float, float]:
        """On PA8 or PA9."""
        wired = self.a.has_function(8 + channel, TIM1_FUNCTION)
        return self.timer.pulse(channel) if wired else (0.0, 0.0)

    def hear(self, frame: CanFrame) -> None:
        self.can.hear(frame)
        if self.can.interrupting and field(self._core.registers[Core.ISER], CAN_IRQ):
            self.cpu.interrupt(FIRST_IRQ + CAN_IRQ, self._instructions)

    def step(self) -> None:
        if self.watchdog.bites(STEP_S):
            self.resets += 1
            self.reset()
        for _ in range(self._core.ticks(round(self.clocks.hz * STEP_S))):
            self.cpu.interrupt(SYSTICK, self._instructions)
        self.cpu.run(self._instructions)

    def reset(self) -> None:
        self.cpu.reset()
        for peripheral, _, _ in self._map:
            peripheral.reset()

    def break_crystal(self) -> None:
        self.clocks.crystal = False
        self.clocks.hz = INTERNAL_HZ if self.clocks.guarded else 0
        if self.clocks.guarded:
            self.cpu.enter(NMI)

    @property
    def _instructions(self) -> int:
        return max(round(self.clocks.hz * STEP_S / CLOCKS_PER_INSTRUCTION), 1)

    def _attach(self, peripheral: Peripheral, base: int, gate: tuple[int, int] | None) -> None:
        def works(offset: int) -> bool:
            if offset not in peripheral.registers:
                raise MisuseError(f"the register at {base + offset:#x} is not modelled")
            return gate is None or bool(self.clocks.registers[gate[0]] >> gate[1] & 1)

        self.cpu.map(
            base,
            lambda offset: peripheral.read(offset) if works(offset) else 0,
            lambda offset, value: peripheral.write(offset, value) if works(offset) else None,
        )
