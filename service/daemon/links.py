"""All that differs between a real pack and a simulated one."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

from drivers.canbus import open_can
from drivers.canbus.link import CanFrame, CanLink
from drivers.canbus.settings import CanSettings
from drivers.clock import Clock, RealClock
from drivers.enable_line import EnableLine, EnableLineSettings, open_enable_line
from drivers.spi import open_spi
from drivers.spi.link import SpiLink
from drivers.spi.settings import SpiSettings


@dataclass(frozen=True)
class Links:
    spi: SpiLink
    can: CanLink
    enable: EnableLine
    clock: Clock


class NoCan:
    """For a pack with nothing on CAN, which should not need an interface."""

    problem = None

    def send(self, frames: Sequence[CanFrame]) -> None:
        """Nothing listens."""

    def receive(self) -> list[CanFrame]:
        return []

    def overflow(self) -> str:
        return ""

    def close(self) -> None:
        """There is nothing to release."""


@contextmanager
def open_links(
    spi: SpiSettings, can: CanSettings | None, enable_line: EnableLineSettings | None
) -> Iterator[Links]:
    """A bus that is down is a fault, not an error. Raises LinkError only for the enable line."""
    enable = open_enable_line(enable_line)
    can_link: CanLink = open_can(can) if can else NoCan()
    with closing(can_link), closing(open_spi(spi)) as spi_link:
        yield Links(spi_link, can_link, enable, RealClock())
