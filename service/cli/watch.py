"""`cellbalance watch`."""

import asyncio
import contextlib
import signal
from typing import Any

import click

from service.cli.broker_options import broker_options, pack_and_broker
from service.telemetry.mqtt.broker import BrokerError
from service.telemetry.tasks import first_of
from service.telemetry.terminal.packs import Packs
from service.telemetry.terminal.screen import show


@click.command()
@broker_options
def watch(**options: Any) -> None:
    """Show one pack live, or every pack on the broker.

    Uncertainties are one sigma. Green cells are being charged and yellow ones discharged, and !
    marks a fault or warning. A pack that has been silent for 5 s is dimmed; with --config, a long
    period_s extends that. Outside a terminal it prints plain lines.
    """
    pack, settings = pack_and_broker(**options)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            asyncio.run(_watch(Packs(settings, pack)))
    except BrokerError as error:
        raise click.ClickException(str(error)) from None


async def _watch(packs: Packs) -> None:
    stopping = asyncio.Event()  # dying of the signal would leave the cursor hidden
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    await first_of(packs.follow(), show(packs), stopping.wait())
