"""An optional GPIO line that lets the equalizer run: the only way to stop a stuck board."""

import errno
from typing import Protocol

from pydantic import Field

from drivers.errors import LinkError
from drivers.settings import Settings

_REMEDIES = {
    errno.EACCES: "add this user to the group gpio and log in again",
    errno.EPERM: "allow the device in the service's DeviceAllow setting",
    errno.EBUSY: "a running daemon or an overlay has the line: stop that, or use another line",
}


class EnableLineSettings(Settings):
    chip: str = Field(default="/dev/gpiochip0", min_length=1)
    line: int = Field(ge=0, le=65535)  # on a Pi, the GPIO number and not the header pin


class EnableLine(Protocol):
    def set(self, high: bool) -> None:
        """Raises LinkError if the line cannot be driven."""


class NoEnableLine:
    def set(self, high: bool) -> None:
        pass


class GpioEnableLine:
    """Starts low. The kernel lets go of it when the process ends, so fit a pull-down.

    A Raspberry Pi's kernel does so only with dtparam=strict_gpiod.
    """

    def __init__(self, settings: EnableLineSettings) -> None:
        try:
            import gpiod
            from gpiod.line import Direction, Value
        except ImportError:
            raise LinkError("the enable line needs gpiod; install the `pi` extra") from None
        self._settings = settings
        self._values = {False: Value.INACTIVE, True: Value.ACTIVE}
        low = gpiod.LineSettings(direction=Direction.OUTPUT, output_value=Value.INACTIVE)
        try:
            self._request = gpiod.request_lines(settings.chip, {settings.line: low}, "cellbalance")
        except (OSError, ValueError) as error:
            raise self._failure(error) from None

    def set(self, high: bool) -> None:
        try:
            self._request.set_value(self._settings.line, self._values[high])
        except OSError as error:
            raise self._failure(error) from None

    def _failure(self, error: Exception) -> LinkError:
        remedy = _REMEDIES.get(getattr(error, "errno", 0), "correct chip or line in [enable_line]")
        return LinkError(
            f"cannot drive line {self._settings.line} of {self._settings.chip} "
            f"({getattr(error, 'strerror', error)}); {remedy}"
        )


def open_enable_line(settings: EnableLineSettings | None) -> EnableLine:
    return GpioEnableLine(settings) if settings else NoEnableLine()
