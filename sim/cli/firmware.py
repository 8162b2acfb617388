"""`cellbalance-sim firmware`."""

import contextlib
import signal
import threading
from pathlib import Path

import click

from drivers.canbus import open_can
from drivers.canbus.settings import CanSettings
from service.cli.group import Number
from service.daemon.journal import start_logging
from service.files.errors import InputError, missing
from service.files.toml import validated
from sim.cli.options import CAN_PORT


@click.command()
@click.argument("image", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "--can",
    "link",
    default=f"socketcand://127.0.0.1:{CAN_PORT}/can0",
    show_default=True,
    metavar="LINK",
    help="The bus to join. The default is that of `serve`.",
)
@click.option(
    "--cell-v",
    type=Number(0, 5),
    default=3.3,
    show_default=True,
    help="The voltage of each of the twelve cells, as the power stage sees them.",
)
def firmware(image: Path, link: str, cell_v: float) -> None:
    """Run a .bin of deploy/firmware on an emulated STM32F072 and power stage, in real time.

    It runs until interrupted, and exits 1 if the image did what would damage a real board.

    \b
      cellbalance-sim serve full-bridge-12s --outside-board 0 &
      cellbalance-sim firmware deploy/firmware/build/stm32f072.bin
    """
    try:
        from sim.firmware.board import ImageBoard
        from sim.firmware.live import run_live
        from sim.firmware.peripherals import MisuseError
        from sim.firmware.relays import CELLS
    except ModuleNotFoundError as error:
        raise click.ClickException(missing(error.name, "firmware")) from None
    settings = validated(CanSettings, {"link": link}, "--can")
    try:
        board = ImageBoard(image.read_bytes(), [tap * cell_v for tap in range(CELLS + 1)])
    except ValueError as error:
        raise InputError(f"{image}: {error}; give the .bin that `make image` builds") from None
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    start_logging()
    with contextlib.closing(open_can(settings)) as bus:
        try:
            run_live(board, bus, stop.is_set)
        except MisuseError as error:
            raise click.ClickException(f"{image}: {error}") from None
    raise SystemExit(bool(board.stage.hazards))
