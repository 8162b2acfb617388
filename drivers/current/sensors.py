"""Pack current from each kind of sensor, positive when charging."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from drivers.canbus.link import CanFrame
from drivers.current.settings import CurrentSensorSettings

_IVT_S_ERRORS = 0xE0  # this channel, any measurement, system; bit 4 is only a threshold alarm
_LEM_CAB_ERROR = 0x01
_LEM_CAB_ZERO = 0x8000_0000


@dataclass(frozen=True, slots=True)
class Current:
    now_a: float  # the newest valid reading; NaN if there has been none
    mean_a: float  # of the readings since the last call; the newest if none came
    age_s: float  # since the call that brought the newest; inf if there has been none


def _ivt_s(settings: CurrentSensorSettings, payloads: list[bytes], hall_v: float) -> list[float]:
    return [
        int.from_bytes(data[2:], settings.byte_order, signed=True) / 1000
        for data in payloads
        if len(data) == 6 and data[0] == 0 and not data[1] & _IVT_S_ERRORS
    ]


def _lem_cab(settings: CurrentSensorSettings, payloads: list[bytes], hall_v: float) -> list[float]:
    return [
        (int.from_bytes(data[:4], "big") - _LEM_CAB_ZERO) / 1000
        for data in payloads
        if len(data) == 8 and not data[4] & _LEM_CAB_ERROR
    ]


def _hall(settings: CurrentSensorSettings, payloads: list[bytes], hall_v: float) -> list[float]:
    low_v, high_v = settings.valid_range_v
    if not low_v < hall_v < high_v:
        return []
    return [(hall_v - settings.zero_v) / settings.sensitivity_v_per_a]


def _none(settings: CurrentSensorSettings, payloads: list[bytes], hall_v: float) -> list[float]:
    return [0.0]


_VALID_READINGS: dict[str, Callable[[CurrentSensorSettings, list[bytes], float], list[float]]] = {
    "ivt-s": _ivt_s,
    "lem-cab": _lem_cab,
    "hall": _hall,
    "none": _none,
}


class CurrentSensor:
    def __init__(self, settings: CurrentSensorSettings) -> None:
        self._settings = settings
        self._frame_id = settings.frame_id
        self._newest_a = math.nan
        self._heard_s = -math.inf

    def digest(self, frames: Sequence[CanFrame], hall_v: float, now_s: float) -> Current:
        payloads = [data for can_id, data in frames if can_id == self._frame_id]
        readings_a = _VALID_READINGS[self._settings.kind](self._settings, payloads, hall_v)
        if not readings_a:
            return Current(self._newest_a, self._newest_a, now_s - self._heard_s)
        sign = -1 if self._settings.invert else 1
        self._newest_a, self._heard_s = sign * readings_a[-1], now_s
        return Current(self._newest_a, sign * sum(readings_a) / len(readings_a), 0.0)
