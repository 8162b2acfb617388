"""`cellbalance send`."""

import asyncio
import json
from typing import Any

import click

from service.cli.broker_options import broker_options, pack_and_broker
from service.cli.group import Number, json_option
from service.core.commands import COMMANDS, Command
from service.files.errors import InputError
from service.files.toml import validated
from service.telemetry.dispatcher import Reply
from service.telemetry.mqtt.broker import BrokerError
from service.telemetry.terminal.request import ask
from service.telemetry.terminal.text import plain


@click.command()
@click.argument("name", metavar="COMMAND", type=click.Choice(list(COMMANDS)))
@click.argument("value", required=False)
@broker_options
@click.option("--timeout", type=Number(0.1, 3600), default=10, metavar="SECONDS", show_default=True)
@json_option
def send(name: str, value: str | None, timeout: float, as_json: bool, **options: Any) -> None:
    """Send a command to a running daemon. Exits 1 if it is refused or unanswered.

    \b
    pause | resume | balance-now | clear-faults | forget-cell | save-recording
    set-strategy NAME
    set-target GAP_PCT
    set-soc PCT        for all cells, or A,B,... for each
    """
    command = _command(name, value)
    pack, settings = pack_and_broker(**options)
    if pack is None:
        raise InputError("which pack? Give --pack NAME or --config CONFIG")
    try:
        reply = asyncio.run(ask(settings, pack, command, timeout))
    except BrokerError as error:
        reply = Reply(id=None, ok=False, error=str(error))
    if as_json:
        click.echo(json.dumps(reply.model_dump()))
    else:
        click.echo("ok" if reply.ok else f"failed: {plain(reply.error or '')}")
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
