"""Packet error codes: the CRCs that follow every command and every device's data."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from drivers.arrays import Bools

Bytes = NDArray[np.uint8]


class Pec:
    """A CRC without reflection or final XOR, sent high byte first and padded with zero bits."""

    def __init__(self, width: int, polynomial: int, seed: int) -> None:
        self.size = (width + 7) // 8
        self._bits = 8 * self.size
        self._seed = seed << self._bits - width
        divisor = (1 << width | polynomial) << self._bits - width
        self._remainders = []
        for byte in range(256):
            remainder = byte << self._bits - 8
            for _ in range(8):
                remainder <<= 1
                if remainder >> self._bits:
                    remainder ^= divisor
            self._remainders.append(remainder)

    def of(self, data: bytes) -> int:
        crc, mask = self._seed, (1 << self._bits) - 1
        for byte in data:
            crc = crc << 8 & mask ^ self._remainders[crc >> self._bits - 8 ^ byte]
        return crc

    def seal(self, data: bytes) -> bytes:
        return data + self.of(data).to_bytes(self.size)

    def passes(self, blocks: Bytes) -> Bools:
        """Check many sealed blocks at once. The last axis holds each block's bytes."""
        length = blocks.shape[-1]
        shares = _shares(self, length).take(256 * np.arange(length) + blocks)
        passed: Bools = np.bitwise_xor.reduce(shares, axis=-1) == 0
        return passed


class Check:
    """Whether a fixed number of sealed blocks all pass, as they nearly always do."""

    def __init__(self, pec: Pec, blocks: int, length: int) -> None:
        self._shares = _shares(pec, length)
        self._rows = np.tile(256 * np.arange(length), blocks)
        self._starts = length * np.arange(blocks)
        self._no_mismatch = np.zeros(blocks, self._shares.dtype).tobytes()

    def passes(self, payload: Bytes) -> bool:
        shares = self._shares.take(self._rows + payload)
        return np.bitwise_xor.reduceat(shares, self._starts).tobytes() == self._no_mismatch


@cache
def _shares(pec: Pec, length: int) -> NDArray[np.uint16]:
    """A CRC is linear, so each byte adds a share that depends only on its value and its place.

    The shares of a sound block cancel.
    """

    def mismatch(block: bytes) -> int:
        return pec.of(block[: -pec.size]) ^ int.from_bytes(block[-pec.size :])

    of_zeros = mismatch(bytes(length))
    shares = [
        mismatch((value << 8 * place).to_bytes(length, "little")) ^ (of_zeros if place else 0)
        for place in range(length)
        for value in range(256)
    ]
    return np.array(shares, np.uint16)


PEC15 = Pec(width=15, polynomial=0x4599, seed=0x0010)
PEC8 = Pec(width=8, polynomial=0x07, seed=0x41)
