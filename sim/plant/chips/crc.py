"""The chips' error codes, worked out from the shift registers drawn in their datasheets."""

import struct
from array import array
from collections.abc import Sequence

import numpy as np


def _shift_in(register: int, byte: int, width: int, taps: tuple[int, ...]) -> int:
    feedback = sum(1 << tap for tap in taps)
    for position in reversed(range(8)):
        incoming = (byte >> position ^ register >> width - 1) & 1
        register = register << 1 & (1 << width) - 1 ^ feedback * incoming
    return register


_STEP15 = [_shift_in(0, byte, 15, (0, 3, 4, 7, 8, 10, 14)) for byte in range(256)]
_STEP8 = [_shift_in(0, byte, 8, (0, 1, 2)) for byte in range(256)]


def with_pec15(data: bytes) -> bytes:
    register = 0b000_0000_0001_0000
    for byte in data:
        register = register << 8 & 0x7FFF ^ _STEP15[register >> 7 ^ byte]
    return data + (register << 1).to_bytes(2)


def _pec15_shares(place: int) -> Sequence[int]:
    """The PEC of a block that holds only one code, for each value of that code."""

    def pec(code: int) -> int:
        block = (code << 16 * place).to_bytes(6, "little")
        return int.from_bytes(with_pec15(block)[6:], "little")

    # A shift register is linear, so the 65,536 values follow from their two bytes.
    high, low = ([pec(byte << shift) for byte in range(256)] for shift in (8, 0))
    return array("H", (np.bitwise_xor.outer(high, low) ^ pec(0)).astype(np.uint16).tobytes())


_FIRST, _SECOND, _THIRD = map(_pec15_shares, range(3))
_pack_block = struct.Struct("<4H").pack


def result_block(a: int, b: int, c: int) -> bytes:
    """A group of three codes as its six bytes and their PEC."""
    return _pack_block(a, b, c, _FIRST[a] ^ _SECOND[b] ^ _THIRD[c])


def with_pec8(data: bytes) -> bytes:
    register = 0b0100_0001
    for byte in data:
        register = _STEP8[register ^ byte]
    return data + register.to_bytes()
