"""The `cellbalance` command.

Each subcommand has a file, which parses its flags and calls `lab`, `daemon` or `telemetry`.
"""

import click

from service.cli.group import Commands

NAMES = ["run", "check", "conform", "watch", "send", "plan", "fit", "replay", "survey", "export"]


@click.group(cls=Commands, package=__name__, names=NAMES)
@click.version_option(package_name="cellbalance")
def main() -> None:
    """Active cell balancing for lithium packs."""
