"""The [spi] table."""

from typing import Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator

from drivers.settings import Settings


class SpiSettings(Settings):
    link: str = "/dev/spidev0.0"
    speed_hz: int = Field(default=1_000_000, ge=10_000, le=1_000_000)
    mode: Literal[0, 1, 2, 3] = 3

    @field_validator("link")
    @classmethod
    def _names_a_link(cls, link: str) -> str:
        if not link.startswith("/") and tcp_address(link) is None:
            raise ValueError('give a device such as "/dev/spidev0.0", or "tcp://HOST:PORT"')
        return link


def tcp_address(link: str) -> tuple[str, int] | None:
    try:
        url = urlsplit(link)
        host, port = url.hostname, url.port
    except ValueError:
        return None
    return (host, port) if url.scheme == "tcp" and host and port and not url.path else None
