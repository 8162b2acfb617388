"""The isoSPI ports of a string of LTC681x monitors: which of them can follow a frame."""

import math
from collections.abc import Callable, Sequence

from sim.plant.chips.ltc681x_device import SHORTEST_IDLE_S, Ltc681xDevice

Devices = Sequence[Ltc681xDevice]


class Ports:
    """Ports that follow one frame share a time stamp, so a busy string needs no visit to each."""

    def __init__(
        self, devices: Devices, chained: bool, wake: Callable[[Ltc681xDevice, float], None]
    ) -> None:
        self._devices = devices
        self._chained = chained
        self._wake = wake
        self._cut_after: int | None = None
        self._quiet_since_s = -math.inf
        self._listening: list[Ltc681xDevice] = []
        self._deaf = devices

    def listeners(self, start_s: float, end_s: float, cut_after: int | None) -> Devices:
        if start_s - self._quiet_since_s >= SHORTEST_IDLE_S or cut_after != self._cut_after:
            self._cut_after = cut_after
            self.disband()
        self._quiet_since_s = end_s
        if self._deaf:
            self._signal(start_s)
        return self._listening

    def disband(self) -> None:
        """Hand each port its own idle time back."""
        for device in self._listening:
            device.idle_at_s = self._quiet_since_s + device.idle_s
        self._listening, self._deaf = [], self._devices[: self._cut_after]

    def _signal(self, start_s: float) -> None:
        """A frame is lost on an idle port, but wakes it, and it passes one pulse up the chain."""
        signal_s, known = start_s, len(self._listening)
        for device in self._deaf:
            if signal_s > device.idle_at_s:
                self._wake(device, signal_s)
                if self._chained:
                    signal_s = device.ready_at_s
            elif signal_s == start_s >= device.ready_at_s:
                self._listening.append(device)
            else:
                device.idle_at_s = max(device.idle_at_s, signal_s + device.idle_s)
                if self._chained:
                    break
        if self._chained:
            self._deaf = self._deaf[len(self._listening) - known :]
        else:
            self._deaf = [device for device in self._deaf if device not in self._listening]
