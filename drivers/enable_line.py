"""An optional GPIO line that lets the equalizer run: the only way to stop a stuck board."""

from typing import Protocol

from pydantic import Field

from drivers.errors import LinkError
from drivers.settings import Settings


class EnableLineSettings(Settings):
    chip: str = "/dev/gpiochip0"
    line: int = Field(ge=0)


class EnableLine(Protocol):
    def set(self, high: bool) -> None:
        """Raises LinkError if the line cannot be driven."""


class NoEnableLine:
    def set(self, high: bool) -> None:
        pass


class GpioEnableLine:
    """Starts low. The kernel lets go of it when the process ends, so fit a pull-down."""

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
        return LinkError(
            f"cannot drive line {self._settings.line} of {self._settings.chip} ({error}); "
            "check [enable_line], and that the service's user is in the gpio group"
        )


def open_enable_line(settings: EnableLineSettings | None) -> EnableLine:
    return GpioEnableLine(settings) if settings else NoEnableLine()
