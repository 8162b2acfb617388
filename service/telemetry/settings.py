"""The [mqtt] table."""

from pydantic import Field

from drivers.settings import Settings


class MqttSettings(Settings):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=1883, ge=1, le=65535)
    period_s: float = Field(default=1.0, ge=0.05, le=3600)
