"""The SPI and I2C master of one LTC681x, which plays its COMM register onto GPIO3 to GPIO5."""

from typing import Protocol

UNUSED = bytes.fromhex("7F FF")


class SpiSlave(Protocol):
    def shift(self, byte: int, time_s: float) -> int: ...

    def deselect(self) -> None: ...

    def power_up(self) -> None: ...


class I2cSlave(Protocol):
    def hear(self, message: list[int], time_s: float) -> bool: ...

    def power_up(self) -> None: ...


class Master:
    """The two buses share their clock and data lines."""

    def __init__(self, pulses_select: bool) -> None:
        self._pulses_select = pulses_select  # start nibble A, which the LTC6804 lacks
        self.spi: SpiSlave | None = None
        self.i2c: I2cSlave | None = None
        self._selected = False
        self._message: list[int] | None = None  # since an I2C start

    def power_up(self) -> None:
        self._selected, self._message = False, None
        for slave in (self.spi, self.i2c):
            if slave:
                slave.power_up()

    def release(self) -> None:
        if self._selected and self.spi:
            self.spi.deselect()
        self._selected = False

    def play(self, register: bytes, clocks: int, time_s: float) -> bytes:
        """A slot takes 24 clocks. Returns the register as it then reads."""
        result = b""
        for at in range(0, 2 * min(clocks // 24, 3), 2):
            start, byte, end = register[at] >> 4, register[at] << 4 & 0xF0, register[at + 1] & 0xF
            byte |= register[at + 1] >> 4
            if start in (0b0111, 0b1111):
                break
            play = self._spi_slot if start & 0b1000 else self._i2c_slot
            start, byte, end = play(start, byte, end, time_s)
            result += bytes([start << 4 | byte >> 4, byte << 4 & 0xF0 | end])
        return result + UNUSED * (3 - len(result) // 2)

    def _spi_slot(self, start: int, byte: int, end: int, time_s: float) -> tuple[int, int, int]:
        if start == 0b1010 and self._pulses_select:
            self.release()
            start = 0b1000
        if start == 0b1000:
            self._selected = True
            byte = self.spi.shift(byte, time_s) if self.spi else byte
        if start == 0b1001 or end == 0b1001:
            self.release()
        return 0b0111, byte, 0b1111

    def _i2c_slot(self, start: int, byte: int, end: int, time_s: float) -> tuple[int, int, int]:
        if self._selected and self.spi:
            self.spi.shift(byte, time_s)
        if start == 0b0110:
            self._message = []
        acknowledged = False
        if self._message is not None and self.i2c:
            self._message.append(byte)
            acknowledged = self.i2c.hear(self._message, time_s)
        if end == 0b1001:
            self._message = None
        read_end = 0b0001 if end == 0b1001 else 0b0111
        return start if start == 0b0110 else 0b0111, byte, read_end | (not acknowledged) << 3
