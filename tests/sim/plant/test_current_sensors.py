import pytest

from drivers.current import CurrentSensorSettings
from sim.plant.current_sensors import hall_v, ivt_s_frame, lem_cab_frame


def test_ivt_s():
    assert ivt_s_frame(-12.345, 21) == (0x521, bytes.fromhex("00 05 FF FF CF C7"))


def test_lem_cab():
    assert lem_cab_frame(12.345) == (0x3C2, bytes.fromhex("80 00 30 39 00 00 00 00"))
    assert lem_cab_frame(-12.345) == (0x3C2, bytes.fromhex("7F FF CF C7 00 00 00 00"))


@pytest.mark.parametrize(
    ("current_a", "invert", "output_v"),
    [(10, False, 2.9), (10, True, 2.1), (100, False, 5.0), (-100, False, 0.0)],
)
def test_hall(current_a, invert, output_v):
    settings = CurrentSensorSettings(kind="hall", gpio=1, invert=invert)
    assert hall_v(current_a, settings) == pytest.approx(output_v)
