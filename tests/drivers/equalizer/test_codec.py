"""Literal bytes were laid out by hand, with CRCs from the crccheck package. The board is 5."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.canbus.link import CanFrame
from drivers.equalizer import codec, layout
from drivers.equalizer.messages import (
    OFF,
    Address,
    BoardFault,
    BoardStatus,
    Direction,
    FlowState,
    Setting,
    Unit,
)

FORWARD, REVERSE = Direction.FORWARD, Direction.REVERSE


def frame(can_id, text):
    return CanFrame(can_id, bytes.fromhex(text))


def test_crc_has_the_catalogue_check_value():
    assert layout.crc8(b"123456789") == 0x4B


@pytest.mark.parametrize(
    ("setting", "text"),
    [
        (Setting(FORWARD, 12, Unit.MEAN_A, 2.45), "73 C1 AB 0C 92 09 19 9A"),
        (Setting(REVERSE, 0, Unit.PEAK_A, 0.29), "73 C6 AB 00 22 01 19 35"),
        (Setting(FORWARD, 0, Unit.HERTZ, 20_741), "73 C9 AB 00 1B 08 19 4D"),
        (Setting(REVERSE, 0, Unit.DUTY, 0.38), "73 CE AB 00 D8 0E 19 1B"),
        (OFF, "73 C0 AB 00 00 00 19 C3"),
    ],
)
def test_commands(setting, text):
    assert codec.encode_command(Address(5, 3), setting, 7, 0xABC, 25) == frame(0x105, text)


def test_numpy_numbers_encode_like_plain_ones():
    setting = Setting(FORWARD, np.int32(200), Unit.MEAN_A, np.float64(2.45))
    address = Address(np.int64(5), np.uint8(3))
    expected = frame(0x105, "73 C1 AB C8 92 09 19 75")
    assert codec.encode_command(address, setting, 7, 0xABC, 25) == expected


def test_flow():
    flow = codec.decode_flow(frame(0x145, "E3 0C D0 07 32 00 19 FA"))
    expected = [(5, 3), REVERSE, 12, *map(pytest.approx, (2.0, 0.1, 0.1)), FlowState.EXPIRED]
    assert list(flow) == expected


def test_a_flow_without_a_direction_is_dropped():
    assert codec.decode_flow(frame(0x145, "03 0C D0 07 32 00 19 EA")) is None


def test_status():
    assert codec.decode_status(frame(0x185, "C1 AB 05 80 11 F0 23 6A"), 9.0) == BoardStatus(
        heard_s=9.0,
        running=frozenset({0, 2, 15}),
        faults=BoardFault.OVER_TEMPERATURE | BoardFault.OVER_RATING,
        temperature_c=-5.0,
        converters=16,
        version=1,
        tick=0xABC,
    )


def test_an_unnamed_fault_and_a_failed_sensor_are_not_taken_for_health():
    status = codec.decode_status(frame(0x185, "01 00 00 00 00 08 FF FC"), 0.0)
    assert status.faults == BoardFault.HARDWARE
    assert math.isnan(status.temperature_c)


@pytest.mark.parametrize(
    ("unit", "most", "step"),
    [(Unit.MEAN_A, 65, 1e-3), (Unit.PEAK_A, 65, 1e-3), (Unit.DUTY, 1, 1e-4), (Unit.HERTZ, 6e5, 10)],
)
@given(share=st.floats(1e-3, 1))
def test_quantising_never_adds_current(unit, most, step, share):
    sent = codec.quantise(Setting(FORWARD, 0, unit, share * most))
    towards_less = (sent.value - share * most) / step * (1 if unit is Unit.HERTZ else -1)
    assert -2e-6 < towards_less < 1
    assert codec.quantise(sent) == sent


@pytest.mark.parametrize(
    ("cell", "unit", "value"),
    [
        (1, Unit.MEAN_A, math.nan),
        (1, Unit.MEAN_A, math.inf),
        (1, Unit.MEAN_A, -1.0),
        (1, Unit.MEAN_A, 0.0009),
        (1, Unit.MEAN_A, 65.536),
        (256, Unit.MEAN_A, 1.0),
        (-1, Unit.MEAN_A, 1.0),
        (0, Unit.HERTZ, 0.0),
        (0, Unit.HERTZ, 655_351.0),
        (0, Unit.DUTY, 1.01),
    ],
)
def test_what_the_wire_cannot_carry_is_sent_as_off(cell, unit, value):
    setting = Setting(FORWARD, cell, unit, value)
    assert codec.quantise(setting) is OFF
    expected = frame(0x105, "73 C0 AB 00 00 00 19 C3")
    assert codec.encode_command(Address(5, 3), setting, 7, 0xABC, 25) == expected


@pytest.mark.parametrize("name", ["Command", "Flow", "Status"])
@given(body=st.binary(min_size=7, max_size=7))
def test_the_fast_layout_agrees_with_cantools(name, body):
    raw = layout.DATABASE.decode_message(name, body + b"\0", decode_choices=False, scaling=False)
    del raw["crc"]
    ours = layout.Layout(name)
    packed = ours.seal(0, ours.bits(**raw))
    assert packed.data[:7] == body
    assert layout.unpack(packed, ours.fields(*raw)) == list(raw.values())


def test_the_names_in_the_code_are_those_of_the_dbc():
    def choices(message, signal):
        table = layout.DATABASE.get_message_by_name(message).get_signal_by_name(signal).choices
        return {str(name): number for number, name in table.items()}

    def members(enum):
        return {member.name: member.value for member in enum}

    assert choices("Command", "direction") == members(Direction) | {"ALL_OFF": layout.ALL_OFF}
    assert choices("Command", "unit") == members(Unit)
    assert choices("Flow", "state") == members(FlowState)
    assert choices("Status", "faults") == members(BoardFault)
    assert choices("Status", "version") == {"CURRENT": layout.VERSION}
    assert choices("Status", "temperature") == {"UNKNOWN": layout.UNKNOWN_TEMPERATURE}
