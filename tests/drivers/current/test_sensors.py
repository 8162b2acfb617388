import math

import pytest
from pydantic import ValidationError

from drivers.canbus.link import CanFrame
from drivers.current import Current, CurrentSensorSettings, open_current_sensor


def sensor(**keys):
    return open_current_sensor(CurrentSensorSettings(**keys))


def frame(can_id, text):
    return CanFrame(can_id, bytes.fromhex(text))


@pytest.mark.parametrize(
    ("keys", "can_id", "text", "current_a"),
    [
        ({"kind": "ivt-s"}, 0x521, "00 05 FF FF CF C7", -12.345),
        ({"kind": "ivt-s"}, 0x521, "00 15 FF FF CF C7", -12.345),  # the overcurrent alarm
        ({"kind": "ivt-s", "invert": True}, 0x521, "00 05 FF FF CF C7", 12.345),
        ({"kind": "ivt-s", "byte_order": "little"}, 0x521, "00 05 C7 CF FF FF", -12.345),
        ({"kind": "lem-cab"}, 0x3C2, "80 00 30 39 00 00 00 00", 12.345),
        ({"kind": "lem-cab", "can_id": 0x3C0}, 0x3C0, "7F FF CF C7 00 00 00 00", -12.345),
    ],
)
def test_valid_frames(keys, can_id, text, current_a):
    current = sensor(**keys).digest([frame(can_id, text)], math.nan, 1.0)
    assert current == Current(current_a, current_a, 0.0)


@pytest.mark.parametrize(
    ("kind", "can_id", "text"),
    [
        ("ivt-s", 0x521, "00 25 00 00 30 39"),
        ("ivt-s", 0x521, "00 45 00 00 30 39"),
        ("ivt-s", 0x521, "00 85 00 00 30 39"),
        ("ivt-s", 0x521, "01 05 00 00 30 39"),  # a voltage
        ("ivt-s", 0x522, "00 05 00 00 30 39"),
        ("ivt-s", 0x521, ""),
        ("lem-cab", 0x3C2, "FF FF FF FF 83 00 00 00"),
        ("lem-cab", 0x3C2, "80 00 30 39"),
    ],
)
def test_invalid_frames_leave_the_current_unknown(kind, can_id, text):
    current = sensor(kind=kind).digest([frame(can_id, text)], math.nan, 1.0)
    assert math.isnan(current.now_a)
    assert math.isnan(current.mean_a)
    assert current.age_s == math.inf


def test_frames_are_averaged_and_the_last_is_held_as_it_ages():
    ivt = sensor(kind="ivt-s")
    frames = [frame(0x521, "00 00 00 00 03 E8"), frame(0x521, "00 01 00 00 0B B8")]
    assert ivt.digest(frames, math.nan, 1.0) == Current(3.0, 2.0, 0.0)
    assert ivt.digest([], math.nan, 1.5) == Current(3.0, 3.0, 0.5)


@pytest.mark.parametrize("broken_v", [0.1, 4.9, math.nan])
def test_a_hall_output_near_a_rail_is_not_a_reading(broken_v):
    hall = sensor(kind="hall", gpio=1, zero_v=2.5, sensitivity_v_per_a=0.04)
    assert hall.digest([], 2.1, 0.0).now_a == pytest.approx(-10)
    held = hall.digest([], broken_v, 2.0)
    assert (held.now_a, held.age_s) == (pytest.approx(-10), 2.0)


def test_no_sensor_means_rest():
    assert sensor(kind="none").digest([], math.nan, 99.0) == Current(0.0, 0.0, 0.0)


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"kind": "hall"}, "needs gpio"),
        ({"gpio": 1}, 'kind = "hall"'),
        ({"kind": "hall", "gpio": 1, "zero_v": 4.9}, "check supply_v"),
        ({"kind": "lem-cab", "byte_order": "little"}, "remove byte_order"),
        ({"can_id": 0x140}, "move the sensor"),
    ],
)
def test_bad_settings_give_the_remedy(keys, remedy):
    with pytest.raises(ValidationError, match=remedy):
        CurrentSensorSettings(**keys)
