"""Cuts a broker's bytes into packets (MQTT 5, sections 2.1 and 3.3).

paho would gather all 256 MB that a packet may have, and reads too slowly to find a `pause` in a
flood before the broker starts dropping messages.
"""

from collections.abc import Iterator
from dataclasses import dataclass

PLAIN_PUBLISH, RETAIN = 0x30, 0x01  # at QoS 0, which is all that we subscribe with
# A read of small packets is handled in one go, so it must be short: about 30 commands.
SHORT_READ_BYTES, LONG_READ_BYTES = 2048, 65_536


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    payload: bytes
    retained: bool


class Splitter:
    """Keeps the first `largest_bytes` of each packet and discards the rest."""

    def __init__(self, largest_bytes: int, v5: bool) -> None:
        self._largest_bytes, self._v5 = largest_bytes, v5
        self._held = b""
        self._missing = self._discard = 0

    @property
    def wanted_bytes(self) -> int:
        return min(max(self._missing, self._discard, SHORT_READ_BYTES), LONG_READ_BYTES)

    def feed(self, data: bytes) -> Iterator[Message | bytes]:
        """Messages, and other packets as they came. Raises ValueError if it is not MQTT."""
        held, at = self._held + data, self._discard
        self._missing = 0
        while header := _varint(held, at + 1):
            length, start = header
            end = start + min(length, self._largest_bytes)
            if end > len(held):
                self._missing = end - len(held)
                break
            if held[at] & ~RETAIN == PLAIN_PUBLISH:
                yield self._message(held[start:end], bool(held[at] & RETAIN))
            elif length > self._largest_bytes:
                raise ValueError("a packet is too large")
            else:
                yield held[at:end]
            at = start + length
        self._held, self._discard = held[at:], max(0, at - len(held))

    def _message(self, body: bytes, retained: bool) -> Message:
        topic_end = start = 2 + int.from_bytes(body[:2])
        if self._v5:
            properties, start = _varint(body, start) or (0, len(body))
            start += properties
        return Message(body[2:topic_end].decode(errors="replace"), body[start:], retained)


def _varint(data: bytes, at: int) -> tuple[int, int] | None:
    """The number, and where it ends. None if it is not all here yet."""
    value = 0
    for index, byte in enumerate(data[at : at + 4]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, at + index + 1
    if len(data) >= at + 4:
        raise ValueError("a length has more than four bytes")
    return None
