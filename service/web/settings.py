"""The [web] table."""

from pydantic import Field

from drivers.settings import Settings


class WebSettings(Settings):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8080, ge=1, le=65535)
