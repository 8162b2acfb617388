"""The STM32F072's CAN controller: three mailboxes to send, FIFO 0, and filter bank 0."""

from collections import deque
from typing import ClassVar

from drivers.canbus.link import CanFrame
from sim.firmware.peripherals import Peripheral, field

MCR, MSR, TSR, RF0R, IER, BTR = 0x00, 0x04, 0x08, 0x0C, 0x14, 0x1C
MAILBOXES, FIFO = (0x180, 0x190, 0x1A0), 0x1B0  # each has identifier, length and two data words
FMR, FS1R, FA1R, F0R1, F0R2 = 0x200, 0x20C, 0x21C, 0x240, 0x244
FIFO_FRAMES = 3


class BxCan(Peripheral):
    AT_RESET: ClassVar = (
        dict.fromkeys((MSR, TSR, RF0R, IER, FS1R, FA1R, F0R1, F0R2, *range(0x180, 0x1C0, 4)), 0)
    ) | {MCR: 0x0001_0002, BTR: 0x0123_0000, FMR: 0x2A1C_0E01}

    def reset(self) -> None:
        super().reset()
        self._fifo: deque[CanFrame] = deque()
        self._waiting: list[int] = []  # mailboxes, oldest request first

    @property
    def on_bus(self) -> bool:
        return not self.registers[MCR] & 3

    @property
    def clocks_per_bit(self) -> int:
        btr = self.registers[BTR]
        return (field(btr, 0, 10) + 1) * (3 + field(btr, 16, 4) + field(btr, 20, 3))

    @property
    def interrupting(self) -> bool:
        return bool(self._fifo and self.registers[IER] & 2)

    @property
    def has_frame(self) -> bool:
        return bool(self._waiting)

    def hear(self, frame: CanFrame) -> None:
        registers = self.registers
        filtering = registers[FA1R] & registers[FS1R] & ~registers[FMR] & 1
        if filtering and not (frame.id << 21 ^ registers[F0R1]) & registers[F0R2]:
            if len(self._fifo) == FIFO_FRAMES:
                self._fifo.pop()  # an overrun replaces the newest
            self._fifo.append(frame)

    def send(self) -> CanFrame:
        registers = self.registers
        in_order = registers[MCR] & 4
        box = (
            self._waiting[0] if in_order else min(sorted(self._waiting), key=registers.__getitem__)
        )
        self._waiting.remove(box)
        data = (registers[box + 12] << 32 | registers[box + 8]).to_bytes(8, "little")
        return CanFrame(registers[box] >> 21, data[: field(registers[box + 4], 0, 4)])

    def read(self, offset: int) -> int:
        if offset == MSR:
            return self.registers[MCR] & 3
        if offset == TSR:
            return sum(1 << 26 + n for n, box in enumerate(MAILBOXES) if box not in self._waiting)
        if offset == RF0R:
            return len(self._fifo)
        if FIFO <= offset < FIFO + 16 and self._fifo:
            can_id, data = self._fifo[0]
            low, high = int.from_bytes(data[:4], "little"), int.from_bytes(data[4:], "little")
            return (can_id << 21, len(data), low, high)[(offset - FIFO) // 4]
        return self.registers[offset]

    def write(self, offset: int, value: int) -> None:
        if offset == TSR:
            aborted = [box for n, box in enumerate(MAILBOXES) if field(value, 7 + 8 * n)]
            self._waiting = [box for box in self._waiting if box not in aborted]
        elif offset == RF0R:
            if field(value, 5) and self._fifo:
                self._fifo.popleft()
        elif not self._protected(offset):
            self.registers[offset] = value
            if offset in MAILBOXES and value & 1:
                self._waiting.append(offset)

    def _protected(self, offset: int) -> bool:
        if offset == BTR:
            return not self.registers[MCR] & 1
        return offset & ~15 in self._waiting
