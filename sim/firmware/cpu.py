"""A Cortex-M0 and its memory. unicorn runs the instructions; exceptions are entered here."""

from collections.abc import Callable

from unicorn import UC_ARCH_ARM, UC_MODE_MCLASS, UC_MODE_THUMB, UC_PROT_EXEC, UC_PROT_READ
from unicorn.arm_const import (
    UC_ARM_REG_LR,
    UC_ARM_REG_PC,
    UC_ARM_REG_PRIMASK,
    UC_ARM_REG_SP,
    UC_CPU_ARM_CORTEX_M0,
)
from unicorn.unicorn_py3.unicorn import Uc, UcContext, UcError

FLASH, FLASH_BYTES = 0x0800_0000, 64 * 1024
RAM, RAM_BYTES = 0x2000_0000, 16 * 1024
PAGE = 0x400
NMI, HARD_FAULT, SYSTICK, FIRST_IRQ = 2, 3, 15, 16
_FRAME_BYTES = 32  # what an exception stacks
_WFI, _SPIN = b"\x30\xbf", b"\xfe\xe7"
# In place of the boot ROM: where handlers return to, and an endless loop.
_RETURN, _HANG = 0x1FFF_C800, 0x1FFF_C804


class Cpu:
    def __init__(self, image: bytes) -> None:
        self._vectors = [int.from_bytes(image[at : at + 4], "little") for at in range(0, 192, 4)]
        stack, entry = self._vectors[:2]
        if not (RAM < stack <= RAM + RAM_BYTES and 0 < entry - FLASH < len(image) <= FLASH_BYTES):
            raise ValueError("not a raw image for an STM32F072")
        self.engine = engine = Uc(UC_ARCH_ARM, UC_MODE_THUMB | UC_MODE_MCLASS)
        engine.ctl_set_cpu_model(UC_CPU_ARM_CORTEX_M0)
        for start, size, code in (
            (FLASH, FLASH_BYTES, image),
            (_RETURN, PAGE, 2 * _WFI + _SPIN),
        ):
            engine.mem_map(start, size, UC_PROT_READ | UC_PROT_EXEC)
            engine.mem_write(start, code)
        engine.mem_map(RAM, RAM_BYTES)
        engine.mem_write(RAM, b"\xa5" * RAM_BYTES)  # RAM is not zero at power-up
        self._at_reset = engine.context_save()
        self.reset()

    def map(self, base: int, read: Callable[[int], int], write: Callable[[int, int], None]) -> None:
        """A page of word-wide registers."""
        self.engine.mmio_map(
            base,
            PAGE,
            lambda _uc, offset, _size, _data: read(offset),
            None,
            lambda _uc, offset, _size, value, _data: write(offset, value),
            None,
        )

    def reset(self) -> None:
        self.engine.context_restore(self._at_reset)
        self.engine.reg_write(UC_ARM_REG_SP, self._vectors[0])
        self._pc = self._vectors[1]
        self._interrupted: list[tuple[UcContext, int]] = []
        self._faulted = self._locked_up = False

    def run(self, instructions: int) -> None:
        """Until it sleeps, returns from a handler, or has used them up."""
        if self._locked_up:
            return
        try:
            self.engine.emu_start(self._pc | 1, 0, count=instructions)
        except UcError:
            self._locked_up, self._faulted = self._faulted, True
            self.enter(HARD_FAULT)
            return
        self._pc = self.engine.reg_read(UC_ARM_REG_PC)
        if self._pc == _RETURN + len(_WFI):
            context, self._pc = self._interrupted.pop()
            self.engine.context_restore(context)

    def interrupt(self, number: int, instructions: int) -> None:
        """All have one priority, so none interrupts another."""
        if not self._interrupted and not self.engine.reg_read(UC_ARM_REG_PRIMASK):
            self.enter(number)
            self.run(instructions)

    def enter(self, number: int) -> None:
        """Take this exception, whatever is masked."""
        engine = self.engine
        self._interrupted.append((engine.context_save(), self._pc))
        engine.reg_write(UC_ARM_REG_SP, (engine.reg_read(UC_ARM_REG_SP) - _FRAME_BYTES) & ~7)
        engine.reg_write(UC_ARM_REG_LR, _RETURN | 1)
        self._pc = self._vectors[number]

    def jump(self, address: int = _HANG, *, masked: bool = False) -> None:
        """A bug sends the main loop astray, by default into an endless loop."""
        self._pc = address
        self.engine.reg_write(UC_ARM_REG_PRIMASK, int(masked))
