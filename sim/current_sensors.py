"""What each current sensor puts on its wire, with the maker's default identifier and byte order."""

import struct

from drivers.canbus.link import CanFrame
from drivers.current import CurrentSensorSettings


def ivt_s_frame(current_a: float, counter: int) -> CanFrame:
    return CanFrame(0x521, struct.pack(">BBi", 0, counter % 16, round(current_a * 1000)))


def lem_cab_frame(current_a: float) -> CanFrame:
    return CanFrame(0x3C2, struct.pack(">I4x", 0x8000_0000 + round(current_a * 1000)))


def hall_v(current_a: float, settings: CurrentSensorSettings) -> float:
    """The output of a sensor that is built and mounted as the settings say."""
    swing_v = current_a * settings.sensitivity_v_per_a
    output_v = settings.zero_v + (-swing_v if settings.invert else swing_v)
    return min(max(output_v, 0.0), settings.supply_v)
