"""`cellbalance run`: the daemon."""

import asyncio
from pathlib import Path

import click

from drivers.errors import LinkError
from service.daemon.config import load_config
from service.daemon.journal import start_logging
from service.daemon.run import run_daemon
from service.records.settings import state_directory


@click.command()
@click.argument("config_path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option("--log-json", is_flag=True, help="Log one JSON object a line.")
def run(config_path: Path, log_json: bool) -> None:
    """Balance the pack until stopped.

    Each change of mode, fault and command is logged to standard error. If nothing reads the log,
    lines past a backlog of 1,000 are dropped.
    """
    config = load_config(config_path).with_records_in(state_directory())
    start_logging(as_json=log_json)
    try:
        asyncio.run(run_daemon(config))
    except LinkError as error:
        raise click.ClickException(str(error)) from None
