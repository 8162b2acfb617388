"""What the image costs its MCU. `python -m tests.firmware.cost` prints it.

Each instruction that runs is charged its clocks from the Cortex-M0's reference manual. To those go
a flash wait state for every instruction, load and jump, as if the prefetch never helped.
"""

import itertools
from typing import NamedTuple

from unicorn import UC_HOOK_CODE
from unicorn.arm_const import UC_ARM_REG_SP

from sim.firmware.cpu import FLASH, RAM, RAM_BYTES
from tests.firmware.image import ALL_OFF, CHARGE, DISCHARGE, Bench, built

CLOCKS_PER_US = 48
INTERRUPT_CLOCKS = 2 * 18  # in and out
ADC_CLOCKS = 5 * 4 * 45  # five conversions of 41 cycles and their start, at a quarter of the clock


class Cost(NamedTuple):
    flash_bytes: int
    static_bytes: int  # of RAM, beside the stack
    stack_bytes: int
    stack_room_bytes: int
    running_us: float  # the longest pass with a command every 200 ms
    flooded_us: float  # and with the bus full of commands


def clocks(first_half: int) -> int:
    registers = (first_half & 0xFF).bit_count()
    if first_half >> 11 >= 0b11101:  # bl, and the few other long instructions
        return 4 + 2
    if first_half >> 9 == 0b1011_110:  # pop, perhaps with pc
        return 1 + registers + (first_half >> 8 & 1) * 5 + 1
    if first_half >> 9 == 0b1011_010 or first_half >> 12 == 0b1100:  # push, ldm, stm
        return 2 + 2 * registers + 1
    if first_half >> 12 >= 0b1101 or first_half >> 8 == 0x47 or first_half & 0xFD87 == 0x4487:
        return 3 + 2  # every branch counts as taken
    if 0b01001 <= first_half >> 11 <= 0b10011:  # loads and stores
        return 2 + 2
    return 1 + 1


def measure(bitrate: int = 500_000) -> Cost:
    image = built(f"BITRATE={bitrate}")
    bench, top = Bench(image, bitrate=bitrate), int.from_bytes(image[:4], "little")
    table = [clocks(int.from_bytes(image[at : at + 2], "little")) for at in range(0, len(image), 2)]
    engine, spent, lowest = bench.mcu.cpu.engine, 0, top

    def charge(_engine: object, address: int, _size: int, _data: object) -> None:
        nonlocal spent, lowest
        spent += table[(address - FLASH) // 2]
        if image[address - FLASH + 1] & 0xFE == 0xBC:  # the stack is deepest before some return
            lowest = min(lowest, engine.reg_read(UC_ARM_REG_SP))

    def pass_us() -> float:
        nonlocal spent
        spent = ADC_CLOCKS + INTERRUPT_CLOCKS * (1 + len(bench.board.arriving))
        bench.wait(1)
        return spent / CLOCKS_PER_US

    engine.hook_add(UC_HOOK_CODE, charge, begin=FLASH, end=FLASH + len(image))
    bench.wait(50)
    running_us, flooded_us = [], []
    for order in (CHARGE, 12, 2750), (CHARGE, 12, 2749), (DISCHARGE, 11, 2350), (ALL_OFF,):
        bench.tell(*order)
        running_us += [pass_us() for _ in range(200)]
    # Each burst ends a run or changes its setpoint, once in every millisecond of the report period.
    frames = bitrate // 125_000
    for count, direction in itertools.product(range(101), (CHARGE, ALL_OFF)):
        if direction == CHARGE or count % 50 == 49:
            for extra in range(frames):
                bench.tell(direction, 12, 2000 + count + extra)
            flooded_us.append(pass_us())
    ram = bytes(engine.mem_read(RAM, RAM_BYTES)).rstrip(b"\xa5")
    written = top - RAM - (len(ram) - len(ram.lstrip(b"\xa5")))
    return Cost(
        len(image),
        len(ram) - (top - RAM),
        max(top - lowest, written),
        top - RAM,
        max(running_us),
        max(flooded_us),
    )


if __name__ == "__main__":
    for rate in 500_000, 1_000_000:
        print(rate, measure(rate))
