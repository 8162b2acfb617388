"""The [mqtt] table."""

import ipaddress
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from drivers.settings import Settings
from service.core.commands import COMMANDS
from service.files.paths import SettingsPath

TLS_PORT = 8883


class MqttSettings(Settings):
    host: str = "127.0.0.1"
    port: int = Field(default=1883, ge=1, le=65535)
    period_s: float = Field(default=1.0, ge=0.05, le=3600)
    username: str | None = Field(default=None, min_length=1, max_length=1024)
    password_file: SettingsPath | None = None
    tls: bool = False
    ca_file: SettingsPath | None = None
    cert_file: SettingsPath | None = None
    key_file: SettingsPath | None = None
    commands: tuple[str, ...] | None = None  # None leaves it to `access.obeyed`
    discovery: bool = True
    discovery_prefix: str = Field(default="homeassistant", pattern=r"^[\w-]+(/[\w-]+)*$")

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def on_this_host(self) -> bool:
        """No name is looked up, as its answer may differ by the time of the connection."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    @model_validator(mode="before")
    @classmethod
    def _certificates_imply_tls(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        if keys.get("ca_file") or keys.get("cert_file"):
            keys = {"tls": True} | keys
        return {"port": TLS_PORT} | keys if keys.get("tls") is True else keys

    @field_validator("host")
    @classmethod
    def _bare_host(cls, host: str) -> str:
        # The value is not repeated, as a URL may hold a password.
        if not host or host.count(":") == 1 or any(mark in host for mark in "/@[ "):
            raise ValueError("give only a name or an address; the port and user name go apart")
        return host

    @field_validator("commands", mode="before")
    @classmethod
    def _all_or_named(cls, given: Any) -> Any:
        if given == "all":
            return tuple(COMMANDS)
        if not isinstance(given, list | tuple | None):
            raise ValueError('give "all", a list such as ["pause", "resume"], or [] for none')
        for name in given or ():
            if not isinstance(name, str) or name not in COMMANDS:
                raise ValueError(f"{name!r:.60} is no command; choose from {', '.join(COMMANDS)}")
        return given

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.password_file and not self.username:
            raise ValueError("password_file needs a username; add it")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file; add it")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("certificates are given but tls is false; remove one or the other")
        return self
