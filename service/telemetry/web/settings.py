"""The [web] table."""

import os
import re
from pathlib import Path

from pydantic import Field, field_validator

from drivers.settings import Settings
from service.files.errors import InputError
from service.files.paths import SettingsPath

TOKEN_VARIABLE = "CELLBALANCE_WEB_TOKEN"
# Too long to guess at the pace that requests are served, and fit for an HTTP header.
_TOKEN = re.compile(rb"[!-~]{16,256}")


class WebSettings(Settings):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8080, ge=1, le=65535)
    allowed_hosts: tuple[str, ...] = ()
    token_file: SettingsPath | None = None

    @field_validator("allowed_hosts")
    @classmethod
    def _bare_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if not re.fullmatch(r"[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*", name):
                raise ValueError(f"{name!r} is no host name; leave out scheme, port and wildcards")
        return tuple(name.lower() for name in names)

    @property
    def url(self) -> str:
        """Where a client on the daemon's own computer finds it."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://[{host}]:{self.port}" if ":" in host else f"http://{host}:{self.port}"

    def read_token(self) -> bytes | None:
        """Raises InputError. The token is no field, so no copy of the config can hold it."""
        return read_token(self.token_file, "web.token_file")


def read_token(path: Path | None, key: str) -> bytes | None:
    """From the file that `key` named, or else from the environment. Raises InputError."""
    if path is None:
        source, token = TOKEN_VARIABLE, os.fsencode(os.environ.get(TOKEN_VARIABLE, ""))
        if not token:
            return None
    else:
        source = f"{key}: {path}"
        try:
            with path.open("rb") as file:
                token = file.read(1024)
        except OSError as error:
            raise InputError(f"{source}: {error.strerror}; check the path and mode") from None
    if not _TOKEN.fullmatch(token := token.strip()):
        raise InputError(
            f"{source}: a token is 16 to 256 ASCII characters with no spaces; "
            "make one with `openssl rand -hex 16`"
        )
    return token
