"""SPI links: a Linux spidev device, TCP, or an emulator in the same process."""

from drivers.spi.link import SpiLink
from drivers.spi.settings import SpiSettings, tcp_address
from drivers.spi.spidev import SpidevSpi
from drivers.spi.tcp import TcpSpi


def open_spi(settings: SpiSettings) -> SpiLink:
    """Never fails: a link opens at its first transfer, and again after each error."""
    address = tcp_address(settings.link)
    return TcpSpi(*address) if address else SpidevSpi(settings)
