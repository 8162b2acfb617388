"""`cellbalance-sim serve`."""

import asyncio
import contextlib
import signal
from typing import TextIO

import click
import structlog

from drivers.canbus import open_can
from drivers.canbus.settings import CanSettings
from drivers.equalizer.layout import BOARDS
from service.cli.group import soc_option
from service.daemon.config import circuit_with_board
from service.daemon.journal import start_logging
from service.files.errors import InputError
from service.files.toml import validated
from sim.cli import options
from sim.plant.faults import Injection
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.server.server import Server

log = structlog.get_logger()


@click.command()
@options.scenario_argument
@options.spi_port_option
@options.can_port_option
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    help="The address to listen on. Neither port has authentication.",
)
@click.option("--socketcan", metavar="INTERFACE", help="Also join this SocketCAN interface.")
@click.option(
    "--outside-board",
    "outside_boards",
    type=click.IntRange(0, BOARDS - 1),
    multiple=True,
    metavar="ADDRESS",
    help="Leave this board to whoever is on the CAN port or the SocketCAN interface. "
    "The cells take the current in its Flow frames. Repeatable.",
)
@soc_option(help="The cells' true SOCs at the start, in per cent.")
@options.seed_option
@options.fault_option
@click.option(
    "--trace",
    type=click.File("a"),
    metavar="FILE",
    help="Append the plant's truth as JSON lines, ten a second; - is standard output.",
)
def serve(
    name: str,
    spi_port: int,
    can_port: int,
    host: str,
    socketcan: str | None,
    outside_boards: tuple[int, ...],
    soc: list[float] | None,
    seed: int,
    faults: list[Injection],
    trace: TextIO | None,
) -> None:
    """Run the plant in real time, with SPI and CAN over TCP.

    \b
    To run the daemon against it:
      cellbalance-sim config demo-12s > demo.toml
      cellbalance-sim serve demo-12s &
      cellbalance run demo.toml
    """
    scenario = load_scenario(name).varied(soc_pct=soc, faults=faults)
    if any(fault.kind == "daemon-freeze" for fault in scenario.fault):
        raise InputError("daemon-freeze: a served plant has no daemon; stop yours with kill -STOP")
    for address in outside_boards:
        circuit_with_board(scenario, address, "--outside-board")
    plant = Plant(scenario, seed, outside_boards)
    start_logging()
    with contextlib.ExitStack() as stack:
        bus = None
        if socketcan:
            bus = open_can(
                validated(CanSettings, {"link": f"socketcan://{socketcan}"}, "--socketcan")
            )
            stack.callback(bus.close)
        asyncio.run(_serve(Server(plant, bus, trace), host, spi_port, can_port))


async def _serve(server: Server, host: str, spi_port: int, can_port: int) -> None:
    async with contextlib.AsyncExitStack() as stack:
        try:
            await stack.enter_async_context(server.listening(host, spi_port, can_port))
        except OSError as error:
            raise InputError(
                f"cannot listen on {host}: {error.strerror}; "
                "change --host, --spi-port or --can-port"
            ) from None
        running = asyncio.create_task(server.run())
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, running.cancel)
        log.info("serving", host=host, spi_port=spi_port, can_port=can_port)
        with contextlib.suppress(asyncio.CancelledError):
            await running
