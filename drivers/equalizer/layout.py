"""Frames to raw signal values and back, laid out by equalizer.dbc and sealed with a CRC."""

from collections.abc import Mapping
from importlib.resources import files

import cantools

from drivers.canbus.link import CanFrame

BOARDS = 64
CONVERTERS = 16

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


def crc8(data: bytes) -> int:
    """CRC-8/SAE-J1850."""
    crc = 0xFF
    for byte in data:
        crc = _CRC_TABLE[crc ^ byte]
    return crc ^ 0xFF


def _seal(can_id: int, body: bytes) -> int:
    # Covering the identifier keeps one board's frame from passing for another's.
    return crc8(can_id.to_bytes(2, "little") + body)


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
        self._shifts = {signal.name: signal.start for signal in signals}
        self._fields = [(signal.name, signal.start, 2**signal.length - 1) for signal in signals]

    def pack(self, board: int, raw: Mapping[str, int]) -> CanFrame:
        """Each value must fit its signal. Signals left out are zero."""
        bits = 0
        for name, value in raw.items():
            bits |= value << self._shifts[name]
        can_id, body = self.base_id + board, bits.to_bytes(7, "little")
        return CanFrame(can_id, body + _seal(can_id, body).to_bytes())

    def unpack(self, frame: CanFrame) -> dict[str, int] | None:
        """None if the length or the CRC is wrong."""
        can_id, data = frame
        if len(data) != 8 or data[7] != _seal(can_id, data[:7]):
            return None
        bits = int.from_bytes(data, "little")
        return {name: bits >> shift & mask for name, shift, mask in self._fields}


COMMAND = Layout("Command")
FLOW = Layout("Flow")
STATUS = Layout("Status")

VERSION = int(DATABASE.version or 0)
TICK_S = COMMAND.scale["tick"]  # also the unit of a lease
MAX_LEASE_S = COMMAND.largest["lease"] * TICK_S
ALL_OFF = 3  # the direction that stops every converter of a board
UNKNOWN_TEMPERATURE = 255
SETPOINTS = ("mean_a", "peak_a", "hertz", "duty")  # the multiplexed signals, by Unit
