"""The SPI and I2C master of an LTC681x, on its GPIO3 to GPIO5.

A message crosses in rounds of three bytes: WRCOMM loads them, STCOMM clocks them out, and RDCOMM
returns what was on the line. Any one of these can be lost, and the monitor does not say so.
"""

from collections.abc import Sequence
from functools import lru_cache

from drivers.monitors.bus import READ_ATTEMPTS, Bus
from drivers.monitors.framing import Frames
from drivers.monitors.ltc681x_codec import Command, header
from drivers.monitors.pec import PEC15
from drivers.spi.link import Frame, SlowFrame

Addresses = tuple[int, ...] | None
Messages = tuple[bytes, ...]  # one for each device; an empty one leaves that device out
Slot = tuple[int, int, int]  # a start nibble, a byte and an end nibble

SLOTS = 3
CS_LOW, CS_HIGH, SPI_NOTHING = 0x8, 0x9, 0xF
I2C_START, I2C_GO_ON, I2C_NOTHING, I2C_LISTEN, I2C_STOP = 0x6, 0x0, 0x7, 0x8, 0x9
SPI_SENT = 0x7, 0xF
I2C_ACKNOWLEDGED, I2C_ACKNOWLEDGED_STOP = 0x7, 0x1
_SPI_FILLER, _I2C_FILLER = (SPI_NOTHING, 0xFF, CS_HIGH), (I2C_NOTHING, 0xFF, I2C_LISTEN)
_BLOCK_BYTES = 8


class Comm:
    def __init__(self, bus: Bus, addresses: Addresses) -> None:
        self._bus = bus
        self._addresses = addresses

    async def spi_write(self, messages: Messages) -> None:
        await self._exchange(messages, i2c=False, reads=False)

    async def spi_read(self, messages: Messages) -> list[bytes | None]:
        """What followed each message's first byte, or None if a round was lost. Asks once."""
        heard = await self._exchange(messages, i2c=False, reads=True)
        return [_spi_reply(*pair) for pair in zip(messages, heard, strict=True)]

    async def i2c_write(self, message: bytes) -> list[bool]:
        """Up to three bytes, from every device. Returns where all were acknowledged."""
        ends = [I2C_ACKNOWLEDGED] * (len(message) - 1) + [I2C_ACKNOWLEDGED_STOP]
        wanted = list(zip(message, ends, strict=True))
        done = [False] * self._bus.framing.devices
        for attempt in range(READ_ATTEMPTS):
            messages = tuple(b"" if ok else message for ok in done)
            for device, slots in enumerate(await self._exchange(messages, i2c=True, reads=True)):
                done[device] |= [slot[1:] for slot in slots[: len(message)]] == wanted
            if not self.worth_repeating(done, attempt):
                break
        return done

    def worth_repeating(self, done: Sequence[bool], attempt: int) -> bool:
        """Counts the retry. A monitor that is not answering gets none."""
        waiting = {device for device, ok in enumerate(done) if not ok} - self._bus.silent
        again = bool(waiting) and attempt + 1 < READ_ATTEMPTS
        self._bus.retries += again
        return again

    async def _exchange(self, messages: Messages, i2c: bool, reads: bool) -> list[list[Slot]]:
        """Returns the slots that each device read back intact."""
        frames, places = _plan(self._addresses, messages, i2c, reads)
        replies = await self._bus.relay(frames)
        heard: list[list[Slot]] = [[] for _ in messages]
        for device, index, start in places:
            heard[device] += slots_in(replies[index][start : start + _BLOCK_BYTES])
        return heard


@lru_cache(maxsize=256)  # a few messages recur for ever
def _plan(
    addresses: Addresses, messages: Messages, i2c: bool, reads: bool
) -> tuple[Frames, list[tuple[int, int, int]]]:
    """The frames, and for each block that comes back its device, frame and first byte."""
    # A lost round leaves chip select low, and the next message would be swallowed as data.
    release = [[(CS_HIGH, 0xFF, CS_HIGH)] if message else [] for message in messages]
    frames, places = _round(addresses, release, i2c=False), []
    slots = [(_i2c_slots if i2c else _spi_slots)(message) for message in messages]
    for first in range(0, max(map(len, slots)), SLOTS):
        frames += _round(addresses, [own[first : first + SLOTS] for own in slots], i2c)
        for device, message in enumerate(messages if reads else ()):
            if addresses and message:
                frames.append(_read(addresses[device], 1))
            elif not addresses and device == 0:
                frames.append(_read(None, len(messages)))
            if message:
                places.append((device, len(frames) - 1, 4 if addresses else 4 + 8 * device))
    return tuple(frames), places


def _round(addresses: Addresses, slots: list[list[Slot]], i2c: bool) -> list[Frame]:
    blocks = [_block(own, _I2C_FILLER if i2c else _SPI_FILLER) for own in slots]
    clocks = b"\xff" * 3 * max(map(len, slots))
    loads: list[tuple[int | None, bytes]] = [(None, b"".join(reversed(blocks)))]
    if addresses:
        loads = [
            (at, block) for at, block, own in zip(addresses, blocks, slots, strict=True) if own
        ]
    frames = []
    for address, data in loads:
        frames.append(Frame(header(Command.WRCOMM, address) + data))
        # The relayed clock runs at half the host's, and I2C parts may take only 100 kHz.
        frames.append((SlowFrame if i2c else Frame)(header(Command.STCOMM, address) + clocks))
    return frames


def _read(address: int | None, blocks: int) -> Frame:
    return Frame(header(Command.RDCOMM, address) + b"\xff" * _BLOCK_BYTES * blocks)


def _spi_slots(message: bytes) -> list[Slot]:
    last = len(message) - 1
    return [(CS_LOW, byte, CS_HIGH if k == last else CS_LOW) for k, byte in enumerate(message)]


def _i2c_slots(message: bytes) -> list[Slot]:
    last = len(message) - 1
    return [
        (I2C_GO_ON if k else I2C_START, byte, I2C_STOP if k == last else I2C_LISTEN)
        for k, byte in enumerate(message)
    ]


def _block(slots: list[Slot], filler: Slot) -> bytes:
    padded = slots + [filler] * (SLOTS - len(slots))
    return PEC15.seal(b"".join((a << 12 | byte << 4 | z).to_bytes(2) for a, byte, z in padded))


@lru_cache(maxsize=256)
def slots_in(block: bytes) -> tuple[Slot, ...]:
    if block != PEC15.seal(block[:6]):
        return ()
    words = (int.from_bytes(block[at : at + 2]) for at in (0, 2, 4))
    return tuple((word >> 12, word >> 4 & 0xFF, word & 0xF) for word in words)


def _spi_reply(message: bytes, slots: list[Slot]) -> bytes | None:
    """A lost STCOMM leaves the nibbles as written, and a lost WRCOMM the last round's bytes."""
    rounds = [slots[first : first + SLOTS] for first in range(0, len(slots), SLOTS)]
    used = slots[: len(message)]
    if not message or len(used) < len(message) or rounds[0] in rounds[1:]:
        return None
    if used[0][1] != message[0] or any((start, end) != SPI_SENT for start, _, end in used):
        return None
    return bytes(byte for _, byte, _ in used[1:])
