"""`cellbalance send`."""

import asyncio
import contextlib
import json
from pathlib import Path
from typing import Any

import click
from pydantic import HttpUrl, TypeAdapter, ValidationError

from service.cli.broker_options import FILE, broker_options, pack_and_broker
from service.cli.group import Number, json_option
from service.core.commands import COMMANDS, Command
from service.daemon.config import Config
from service.files.errors import InputError
from service.files.toml import validated
from service.telemetry.dispatcher import Reply
from service.telemetry.mqtt.access import obeyed
from service.telemetry.mqtt.broker import BrokerError
from service.telemetry.terminal.post import post
from service.telemetry.terminal.request import ask
from service.telemetry.terminal.text import plain
from service.telemetry.web.settings import TOKEN_VARIABLE, read_token


@click.command()
@click.argument("name", metavar="COMMAND", type=click.Choice(list(COMMANDS)))
@click.argument("value", required=False)
@broker_options
@click.option("--url", metavar="URL", help="Send it over HTTP, to the dashboard's address.")
@click.option("--token-file", type=FILE, help=f"The dashboard's token. Or set {TOKEN_VARIABLE}.")
@click.option("--timeout", type=Number(0.1, 3600), default=10, metavar="SECONDS", show_default=True)
@json_option
def send(
    name: str,
    value: str | None,
    config: Config | None,
    pack: str | None,
    url: str | None,
    token_file: Path | None,
    timeout: float,
    as_json: bool,
    **broker: Any,
) -> None:
    """Send a command to a running daemon. Exits 1 if it is refused or unanswered.

    \b
    pause | resume | balance-now | clear-faults | forget-cell | save-recording
    set-strategy NAME
    set-target GAP_PCT
    set-soc PCT        for all cells, or A,B,... for each

    With --config it goes through the broker, or over HTTP if [mqtt] is missing, does not allow the
    command or names a broker that cannot be reached. A flag for the broker, or --pack without
    its config, rules HTTP out. Through a broker, pause is repeated each second until answered.

    The dashboard's token comes from --token-file, the config's token_file or the variable, in that
    order. With --config or --pack, nothing is sent to a dashboard that serves another pack.
    """
    command = _command(name, value)
    flags = [f"--{key.replace('_', '-')}" for key, given in broker.items() if given is not None]
    pack = pack or (config.pack.name if config else None)

    def over_http(url: str) -> Reply:
        from_config = config.web if config and not token_file else None
        token = from_config.read_token() if from_config else read_token(token_file, "--token-file")
        return asyncio.run(post(url, token, pack, command, timeout))

    if url is not None:
        reply = over_http(_checked(url, flags))
    elif config and not config.mqtt and not flags:
        if not config.web:
            raise InputError("--config: no [web] or [mqtt], so it takes no commands; add [web]")
        reply = over_http(config.web.url)
    else:
        pack, settings = pack_and_broker(config, pack, **broker)
        if pack is None:
            raise InputError("which pack? Give --config CONFIG, --pack NAME or --url URL")
        # Flags that name a broker or another pack mean that route and no other.
        web = config.web if config and not flags and pack == config.pack.name else None
        if web and name not in obeyed(settings):
            reply = over_http(web.url)
        else:
            try:
                reply = asyncio.run(ask(settings, pack, command, timeout))
            except BrokerError as error:
                reply = Reply(id=None, ok=False, error=str(error))
                if web:
                    click.echo(f"trying HTTP, after: {plain(str(error))}", err=True)
                    reply = over_http(web.url)
    _show(reply, as_json)


def _checked(url: str, broker_flags: list[str]) -> str:
    if broker_flags:
        raise InputError(f"{broker_flags[0]} is for a broker; leave out either it or --url")
    with contextlib.suppress(ValidationError):
        found = TypeAdapter(HttpUrl).validate_python(url)
        if not (found.username or found.password or found.query or found.fragment):
            return str(found).rstrip("/")
    # The value is not repeated, as it may hold a password.
    raise InputError("--url: give only the dashboard's address, such as http://127.0.0.1:8080")


def _show(reply: Reply, as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(reply.model_dump()))
    else:
        click.echo("ok" if reply.ok else f"failed: {plain(reply.error or '')}")
        if reply.note:
            click.echo(plain(reply.note), err=True)
    if not reply.ok:
        raise SystemExit(1)


def _command(name: str, value: str | None) -> Command:
    kind, keys = COMMANDS[name], dict[str, object](command=name)
    key = next((key for key in kind.model_fields if key not in ("command", "id")), None)
    if key is None and value is not None:
        raise InputError(f"{name} takes no value; leave out {value!r}")
    if key is not None:
        if value is None:
            raise InputError(f"{name} needs a value for {key}; add it")
        keys[key] = value if kind.model_fields[key].annotation is str else _numbers(key, value)
    return validated(kind, keys, name)


def _numbers(key: str, text: str) -> float | list[float]:
    try:
        numbers = [float(item) for item in text.split(",")]
    except ValueError:
        raise InputError(f"{key}: {text!r} is not a number; write it like 1.5") from None
    return numbers if len(numbers) > 1 else numbers[0]
