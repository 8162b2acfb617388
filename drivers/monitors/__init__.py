"""Cell monitors of the LTC68xx family."""

from drivers.clock import Clock
from drivers.monitors.interface import Monitor
from drivers.monitors.ltc681x import Ltc681x
from drivers.monitors.ltc6803 import Ltc6803
from drivers.monitors.monitor import ChipMonitor
from drivers.monitors.parts import PARTS, Ltc681xPart
from drivers.monitors.settings import MonitorSettings
from drivers.spi.link import SpiLink


def open_monitor(
    settings: MonitorSettings, link: SpiLink, clock: Clock, hall_gpio: int | None = None
) -> Monitor:
    """Sends nothing yet. `hall_gpio` is a pin of the first device."""
    if hall_gpio is not None:
        settings.check_hall_gpio(hall_gpio)
    part = PARTS[settings.chip]
    if isinstance(part, Ltc681xPart):
        return ChipMonitor(Ltc681x(part, settings, link, clock, hall_gpio), settings, clock)
    return ChipMonitor(Ltc6803(settings, link, clock, hall_gpio), settings, clock)
