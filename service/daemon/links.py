"""All that differs between a real pack and a simulated one."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass

from drivers.canbus import open_can
from drivers.canbus.link import CanFrame, CanLink
from drivers.canbus.settings import CanSettings
from drivers.clock import Clock, RealClock
from drivers.enable_line import EnableLine, EnableLineSettings, open_enable_line
from drivers.errors import LinkError
from drivers.spi import open_spi
from drivers.spi.link import Frame, SpiLink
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


class NoSpi:
    """For a pack that is read through its BMS."""

    async def transfer(self, frames: Sequence[Frame]) -> list[bytes]:
        raise LinkError("this pack has no SPI bus")

    def close(self) -> None:
        """There is nothing to release."""


def _spi_link(spi: SpiSettings | None) -> SpiLink:
    return open_spi(spi) if spi else NoSpi()


@contextmanager
def open_links(
    spi: SpiSettings | None, can: CanSettings | None, enable_line: EnableLineSettings | None
) -> Iterator[Links]:
    """A bus that is down is a fault, not an error. Raises LinkError only for the enable line."""
    enable = open_enable_line(enable_line)
    can_link: CanLink = open_can(can) if can else NoCan()
    with closing(can_link), closing(_spi_link(spi)) as spi_link:
        yield Links(spi_link, can_link, enable, RealClock())
