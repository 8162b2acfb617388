"""Packets are written out by hand from the MQTT 5 specification, sections 2.1 and 3.3."""

import pytest

from service.telemetry.mqtt.packets import Message, Splitter

PINGRESP = b"\xd0\x00"
STREAM = b"".join(
    [
        b"\x31\x08\x00\x01a\x02\x01\x01hi",  # retained, with one property
        PINGRESP,
        b"\x30\x80\x80\x01\x00\x01b\x00" + b"x" * 16_380,  # the first length that takes three bytes
        b"\x30\x04\x00\x01c\x00",
    ]
)


@pytest.mark.parametrize("step", [1, 2, 3, 7, 1000, len(STREAM)])
def test_any_cut_of_the_stream_gives_the_same_packets(step):
    splitter = Splitter(largest_bytes=10, v5=True)
    pieces = [STREAM[at : at + step] for at in range(0, len(STREAM), step)]
    assert [packet for piece in pieces for packet in splitter.feed(piece)] == [
        Message("a", b"hi", retained=True),
        PINGRESP,
        Message("b", b"x" * 6, retained=False),
        Message("c", b"", retained=False),
    ]


def test_version_3_has_no_properties_and_acknowledged_messages_go_to_paho():
    at_qos_1 = b"\x32\x06\x00\x01a\x00\x07z"
    packets = Splitter(100, v5=False).feed(b"\x30\x05\x00\x01ahi" + at_qos_1)
    assert list(packets) == [Message("a", b"hi", retained=False), at_qos_1]


@pytest.mark.parametrize("data", [b"\x30\xff\xff\xff\xff", b"HTTP/1.1 400 Bad Request"])
def test_another_protocol_is_refused(data):
    with pytest.raises(ValueError, match=r"length|too large"):
        list(Splitter(10, v5=True).feed(data))
