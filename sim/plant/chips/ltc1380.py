"""Emulates the two LTC1380 that take a DC2100B's thermistors to one monitor pin."""

import math
from collections.abc import Sequence

# A guess, which leaves 0.25 % of a step after the 600 ms that the vendor allows.
SETTLING_TAU_S = 0.1
_FIRST_THERMISTOR = {0b1001000: 1, 0b1001001: 9}  # by address


class Multiplexers:
    def __init__(self) -> None:
        self.power_up()

    def power_up(self) -> None:
        self._connected: dict[int, int] = {}  # by address, the thermistor
        self._before: list[int] = []
        self._changed_s = -math.inf

    def hear(self, message: Sequence[int], time_s: float) -> bool:
        """The bytes since a start condition. Returns whether the last is acknowledged."""
        address, reading = divmod(message[0], 2)
        if address not in _FIRST_THERMISTOR or reading or len(message) > 2:
            return False
        if len(message) == 2:
            before = list(self._connected.values())
            self._connected.pop(address, None)
            if message[1] & 0b1000:
                self._connected[address] = _FIRST_THERMISTOR[address] + (message[1] & 0b111)
            if before != list(self._connected.values()):
                self._before, self._changed_s = before, time_s
        return True

    def fraction(self, loads: dict[int, float], time_s: float) -> float:
        """Of the reference. `loads` has the pull-up's resistance over each fitted thermistor's."""
        now, before = (
            1 / (1 + sum(loads.get(thermistor, 0.0) for thermistor in connected))
            for connected in (self._connected.values(), self._before)
        )
        return now + (before - now) * math.exp((self._changed_s - time_s) / SETTLING_TAU_S)
