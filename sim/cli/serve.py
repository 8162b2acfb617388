"""`cellbalance-sim serve`."""

import asyncio
import contextlib
import signal
from collections.abc import Callable, Coroutine
from functools import partial
from pathlib import Path
from typing import Any, TextIO

import click
import structlog

from drivers.canbus import open_can
from drivers.canbus.settings import CanSettings
from drivers.clock import RealClock
from drivers.equalizer.layout import BOARDS
from service.cli.group import Number, soc_option
from service.daemon.config import circuit_with_board
from service.daemon.journal import start_logging
from service.files.errors import InputError
from service.files.toml import validated
from service.lab.logfiles import read_pack_log
from service.telemetry.mqtt.settings import MqttSettings
from service.telemetry.tasks import first_of
from sim.cli import options
from sim.plant.faults import Injection
from sim.plant.plant import Plant
from sim.plant.scenario import load_scenario
from sim.server.bms.publisher import Publisher
from sim.server.bms.readings import of_log, of_plant
from sim.server.server import Server

SHORTEST_PERIOD_S = 0.2

Work = Callable[[], Coroutine[Any, Any, None]]

log = structlog.get_logger()


@click.command()
@click.argument("name", metavar="[SCENARIO]", required=False)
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
@options.bms_option
@options.topic_option
@click.option("--mqtt-host", default="127.0.0.1", show_default=True, help="The bridge's broker.")
@options.mqtt_port_option
@click.option(
    "--period",
    type=Number(0.02),
    metavar="SECONDS",
    help="Between the bridge's turns, by the clock. Otherwise its usual period is kept in the "
    f"cells' own time, down to {SHORTEST_PERIOD_S} s.",
)
@click.option(
    "--log",
    "log_path",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Play this log of a pack through the bridge, in place of a scenario, and then exit.",
)
@click.option(
    "--speed",
    type=Number(1, 1000),
    default=1.0,
    help="Play the log this many times faster. Give the daemon the same time_compression, and "
    "divide its capacity_ah by it.",
)
def serve(
    name: str | None,
    spi_port: int,
    can_port: int,
    host: str,
    socketcan: str | None,
    outside_boards: tuple[int, ...],
    soc: list[float] | None,
    seed: int,
    faults: list[Injection],
    trace: TextIO | None,
    bms: str | None,
    topic: str | None,
    mqtt_host: str,
    mqtt_port: int,
    period: float | None,
    log_path: Path | None,
    speed: float,
) -> None:
    """Run the plant in real time, with SPI and CAN over TCP.

    \b
    To run the daemon against it:
      cellbalance-sim config demo-12s > demo.toml
      cellbalance-sim serve demo-12s &
      cellbalance run demo.toml

    With --bms it also publishes the pack to a broker, as that bridge would. Give `config` the
    same --bms for a daemon that watches it.
    """
    if (name is None) == (log_path is None):
        raise click.UsageError("give either a SCENARIO or --log")
    if not bms and (log_path or topic or period):
        raise click.UsageError("--log, --topic and --period need --bms")
    mqtt = validated(MqttSettings, {"host": mqtt_host, "port": mqtt_port}, "--mqtt-host")
    bridge = options.bridge(bms, topic) if bms else None
    if bridge and log_path:
        played = of_log(read_pack_log(log_path), RealClock(), speed)
        start_logging()
        asyncio.run(_until_signalled(Publisher(mqtt, bridge).run(played)))
        return
    assert name is not None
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
        server = Server(plant, bus, trace)
        work: list[Work] = [server.run]
        if bridge:
            usual_s = bridge.format.period_s / scenario.pack.time_compression
            read = of_plant(plant, server.clock, period or max(usual_s, SHORTEST_PERIOD_S), seed)
            work.append(partial(Publisher(mqtt, bridge).run, read))
        asyncio.run(_serve(server, work, host, spi_port, can_port))


async def _serve(server: Server, work: list[Work], host: str, spi_port: int, can_port: int) -> None:
    async with contextlib.AsyncExitStack() as stack:
        try:
            await stack.enter_async_context(server.listening(host, spi_port, can_port))
        except OSError as error:
            raise InputError(
                f"cannot listen on {host}: {error.strerror}; "
                "change --host, --spi-port or --can-port"
            ) from None
        serving = partial(log.info, "serving", host=host, spi_port=spi_port, can_port=can_port)
        asyncio.get_running_loop().call_soon(serving)  # once the signals are caught
        await _until_signalled(first_of(*(job() for job in work)))


async def _until_signalled(work: Coroutine[Any, Any, None]) -> None:
    running = asyncio.create_task(work)
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, running.cancel)
    with contextlib.suppress(asyncio.CancelledError):
        await running
