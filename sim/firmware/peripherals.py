"""The STM32F072's clock, watchdog, pins, timer and ADC, as far as the image uses them.

Offsets and bits are those of ST's reference manual RM0091, and not taken from the firmware.
"""

from collections.abc import Callable
from typing import ClassVar

INTERNAL_HZ = CRYSTAL_HZ = 8_000_000


class MisuseError(Exception):
    """The image did what the chip forbids, or what is not modelled."""


def field(value: int, bit: int, width: int = 1) -> int:
    return value >> bit & (1 << width) - 1


class Peripheral:
    AT_RESET: ClassVar[dict[int, int]]  # every register that is modelled, by offset

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.registers = dict(self.AT_RESET)

    def read(self, offset: int) -> int:
        return self.registers[offset]

    def write(self, offset: int, value: int) -> None:
        self.registers[offset] = value


class Flash(Peripheral):
    AT_RESET: ClassVar = {0x00: 0}


class Clocks(Peripheral):
    CR, CFGR, AHBENR, APB2ENR, APB1ENR = 0x00, 0x04, 0x14, 0x18, 0x1C
    AT_RESET: ClassVar = {CR: 0x83, CFGR: 0, AHBENR: 0x14, APB2ENR: 0, APB1ENR: 0}

    def __init__(self, flash: Flash) -> None:
        super().__init__()
        self.crystal = True
        self._flash = flash

    def reset(self) -> None:
        super().reset()
        self.hz = INTERNAL_HZ

    @property
    def guarded(self) -> bool:
        """Whether the crystal's failure raises an NMI."""
        return bool(field(self.registers[self.CR], 19))

    def write(self, offset: int, value: int) -> None:
        if offset == self.CR:
            ready = field(value, 16) * self.crystal << 17 | field(value, 24) << 25
            value = value & ~(1 << 17 | 1 << 25) | ready
        elif offset == self.CFGR:
            self._select(value)
            value = value & ~0b1100 | field(value, 0, 2) << 2
        self.registers[offset] = value

    def _select(self, cfgr: int) -> None:
        if not field(cfgr, 0, 2):
            return
        if cfgr & 0x3FFFF != 2 << 15 | 2 or not field(self.registers[self.CR], 25):
            raise MisuseError("only the crystal's running PLL, undivided, is modelled")
        self.hz = CRYSTAL_HZ * (field(cfgr, 18, 4) + 2)
        if self.hz > 24_000_000 * (1 + field(self._flash.registers[0], 0)):
            raise MisuseError("the clock is too fast for the flash")


class Core(Peripheral):
    """SysTick, and which interrupts are enabled."""

    CSR, RVR, CVR, ISER = 0x10, 0x14, 0x18, 0x100
    AT_RESET: ClassVar = {CSR: 0, RVR: 0, CVR: 0, ISER: 0}

    def ticks(self, clocks: int) -> int:
        """How many interrupts SysTick raises in this time."""
        registers = self.registers
        if registers[self.CSR] & 3 != 3:
            return 0
        counted = registers[self.CVR] + (clocks if registers[self.CSR] & 4 else clocks // 8)
        ticks, registers[self.CVR] = divmod(counted, registers[self.RVR] + 1)
        return ticks


class Watchdog(Peripheral):
    KR, PR, RLR, SR = 0x00, 0x04, 0x08, 0x0C
    AT_RESET: ClassVar = {KR: 0, PR: 0, RLR: 0xFFF, SR: 0}
    oscillator_hz = 40_000  # 30 to 50 kHz

    def reset(self) -> None:
        super().reset()
        self._started = False
        self._left = float(0x1000)

    def write(self, offset: int, value: int) -> None:
        if offset == self.KR or self.registers[self.KR] == 0x5555:
            self.registers[offset] = value
        if offset == self.KR and value == 0xAAAA:
            self._left = self.registers[self.RLR] + 1
        self._started |= offset == self.KR and value == 0xCCCC

    def bites(self, elapsed_s: float) -> bool:
        if self._started:
            self._left -= elapsed_s * self.oscillator_hz / (4 << self.registers[self.PR])
        return self._left <= 0


class Port(Peripheral):
    MODER, PUPDR, IDR, ODR, BSRR, AFRH = 0x00, 0x0C, 0x10, 0x14, 0x18, 0x24
    AT_RESET: ClassVar = dict.fromkeys((MODER, PUPDR, IDR, ODR, BSRR, AFRH), 0)
    inputs = 0  # what the board puts on the pins

    def reset(self) -> None:
        super().reset()
        self.high = 0  # the pins that are outputs, and driven high

    def mode(self, pin: int) -> int:
        return field(self.registers[self.MODER], 2 * pin, 2)

    def has_function(self, pin: int, function: int) -> bool:
        return self.mode(pin) == 2 and field(self.registers[self.AFRH], 4 * pin - 32, 4) == function

    def read(self, offset: int) -> int:
        return self.inputs | self.high if offset == self.IDR else self.registers[offset]

    def write(self, offset: int, value: int) -> None:
        if offset == self.BSRR:
            offset, value = self.ODR, self.registers[self.ODR] & ~(value >> 16) | value & 0xFFFF
        self.registers[offset] = value
        outputs = sum(1 << pin for pin in range(16) if self.mode(pin) == 1)
        self.high = self.registers[self.ODR] & outputs


class Timer(Peripheral):
    """TIM1's first two channels, counting up and down."""

    CR1, EGR, CCMR1, CCER, ARR, CCR1, CCR2, BDTR = 0x00, 0x14, 0x18, 0x20, 0x2C, 0x34, 0x38, 0x44
    AT_RESET: ClassVar = dict.fromkeys((CR1, EGR, CCMR1, CCER, CCR1, CCR2, BDTR), 0) | {ARR: 0xFFFF}

    @property
    def period_clocks(self) -> int:
        return 2 * self.registers[self.ARR]

    def pulse(self, channel: int) -> tuple[float, float]:
        """The counts between which this output is high, as shares of the top count."""
        registers = self.registers
        if not (registers[self.BDTR] >> 15 & registers[self.CCER] >> 4 * channel & 1):
            return 0.0, 0.0
        mode = field(registers[self.CCMR1], 4 + 8 * channel, 3)
        if registers[self.CR1] != 0x21 or mode < 6 or registers[self.CCER] & ~0x11:
            raise MisuseError("a timer output is on, but not as running, centre-aligned PWM")
        edge = min(registers[self.CCR1 + 4 * channel] / registers[self.ARR], 1.0)
        return (0.0, edge) if mode == 6 else (edge, 1.0)


class Adc(Peripheral):
    """Single conversions, which take no time."""

    ISR, CR, CFGR2, SMPR, CHSELR, DR = 0x00, 0x08, 0x10, 0x14, 0x28, 0x40
    AT_RESET: ClassVar = dict.fromkeys((ISR, CR, CFGR2, SMPR, CHSELR, DR), 0)
    REFERENCE_V = 3.3

    def __init__(self, input_v: Callable[[int], float]) -> None:
        super().__init__()
        self._input_v = input_v

    def read(self, offset: int) -> int:
        if offset == self.DR:
            self.registers[self.ISR] &= ~4
        return self.registers[offset]

    def write(self, offset: int, value: int) -> None:
        registers = self.registers
        if offset != self.CR:
            registers[offset] = value
            return
        if value & 4:
            if not registers[self.ISR] & 1 or registers[self.CHSELR].bit_count() != 1:
                raise MisuseError("a conversion needs a ready ADC and one input")
            share = self._input_v(registers[self.CHSELR].bit_length() - 1) / self.REFERENCE_V
            registers[self.DR] = min(max(round(4096 * share), 0), 4095)
        registers[self.ISR] |= value & 5
        registers[self.CR] |= value & 1
