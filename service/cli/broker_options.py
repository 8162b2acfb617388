"""How `watch` and `send` find the broker and the pack."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from service.daemon.config import Config, load_config
from service.files.errors import InputError
from service.files.toml import validated
from service.telemetry.mqtt.credentials import PASSWORD_VARIABLE
from service.telemetry.mqtt.settings import MqttSettings
from service.telemetry.terminal.text import plain

F = TypeVar("F", bound=Callable[..., Any])
FILE = click.Path(path_type=Path)

_OPTIONS = [
    click.option(
        "--config",
        type=FILE,
        metavar="CONFIG",
        callback=lambda _context, _option, path: path and load_config(path),
        help="The daemon's config, which says how to reach it. Other flags win over it.",
    ),
    click.option("--pack", metavar="NAME", help="The pack's name, as in [pack]."),
    click.option("--host", help="The broker.  [default: 127.0.0.1]"),
    click.option("--port", type=click.IntRange(1, 65535), help="[default: 1883; 8883 with TLS]"),
    click.option("--username"),
    click.option("--password-file", type=FILE, help=f"Or set {PASSWORD_VARIABLE}."),
    click.option("--tls", is_flag=True, default=None, help="Implied by the certificate files."),
    click.option("--ca-file", type=FILE, help="Trust this in place of the system's authorities."),
    click.option("--cert-file", type=FILE, help="A client certificate."),
    click.option("--key-file", type=FILE, help="Its key."),
]


def broker_options(command: F) -> F:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def pack_and_broker(
    config: Config | None, pack: str | None, **flags: Any
) -> tuple[str | None, MqttSettings]:
    """Flags win over the config."""
    keys: dict[str, Any] = {}
    if config:
        if config.mqtt is None:
            raise InputError("--config: no [mqtt] table, so its daemon is on no broker; add one")
        keys, pack = config.mqtt.model_dump(exclude_unset=True), pack or config.pack.name
    if pack is not None and (
        not pack or any(mark in pack for mark in "/+#") or plain(pack) != pack
    ):
        raise InputError(f"--pack: {pack!r} cannot be a pack's name; give the name in [pack]")
    given = {key: value for key, value in flags.items() if value is not None}
    return pack, validated(MqttSettings, keys | given, "the broker's flags")
