"""Frames to raw signal values and back, laid out by equalizer.dbc and sealed with a CRC."""

from collections.abc import Sequence
from importlib.resources import files

import cantools

from drivers.canbus.link import CanFrame

BOARDS = 64
CONVERTERS = 16

Field = tuple[int, int]  # a signal's shift and mask

_loaded = cantools.database.load_string(
    files(__package__).joinpath("equalizer.dbc").read_text(), "dbc"
)
assert isinstance(_loaded, cantools.database.can.Database)
DATABASE = _loaded


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = (crc << 1 ^ 0x1D if crc & 0x80 else crc << 1) & 0xFF
    return crc


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def crc8(data: bytes, before: int = 0) -> int:
    """CRC-8/SAE-J1850. `before` is the CRC of whatever precedes the data."""
    crc = before ^ 0xFF
    for byte in data:
        crc = _CRC_TABLE[crc ^ byte]
    return crc ^ 0xFF


# Covering the identifier keeps one board's frame from passing for another's.
_CRC_OF_ID = [crc8(can_id.to_bytes(2, "little")) for can_id in range(1 << 11)]
_RESIDUE = crc8(crc8(b"").to_bytes())  # the CRC of anything that ends in its own CRC
_BYTES = [byte.to_bytes() for byte in range(256)]


class Layout:
    """One message of the DBC. Its signals are all unsigned and little-endian, so shifts do
    the work of cantools' general codec in a fraction of the time."""

    def __init__(self, name: str) -> None:
        message = DATABASE.get_message_by_name(name)
        signals = [signal for signal in message.signals if signal.name != "crc"]
        self.base_id: int = message.frame_id
        self.scale = {signal.name: float(signal.scale) for signal in signals}
        self.offset = {signal.name: float(signal.offset) for signal in signals}
        self.largest = {
            signal.name: round(((signal.maximum or 0) - signal.offset) / signal.scale)
            for signal in signals
        }
        self.shift = {signal.name: signal.start for signal in signals}
        self.mask = {signal.name: (1 << signal.length) - 1 for signal in signals}

    def shifts(self, *names: str) -> list[int]:
        return [self.shift[name] for name in names]

    def fields(self, *names: str) -> list[Field]:
        return [(self.shift[name], self.mask[name]) for name in names]

    def bits(self, **raw: int) -> int:
        """Each value must fit its signal. Signals left out are zero."""
        return sum(value << self.shift[name] for name, value in raw.items())

    def seal(self, board: int, bits: int) -> CanFrame:
        can_id, body = self.base_id + board, bits.to_bytes(7, "little")
        return CanFrame(can_id, body + _BYTES[crc8(body, _CRC_OF_ID[can_id])])


def unpack(frame: CanFrame, fields: Sequence[Field]) -> list[int] | None:
    """None if the length or the CRC is wrong."""
    can_id, data = frame
    if len(data) != 8 or crc8(data, _CRC_OF_ID[can_id]) != _RESIDUE:
        return None
    bits = int.from_bytes(data, "little")
    return [bits >> shift & mask for shift, mask in fields]


COMMAND = Layout("Command")
FLOW = Layout("Flow")
STATUS = Layout("Status")

VERSION = int(DATABASE.version or 0)
TICK_S = COMMAND.scale["tick"]  # also the unit of a lease
MAX_LEASE_S = COMMAND.largest["lease"] * TICK_S
ALL_OFF = 3  # the direction that stops every converter of a board
UNKNOWN_TEMPERATURE = 255
SETPOINTS = ("mean_a", "peak_a", "hertz", "duty")  # the multiplexed signals, by Unit
