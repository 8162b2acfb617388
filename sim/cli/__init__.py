"""The `cellbalance-sim` command."""

import click

from service.cli.group import Commands

NAMES = ["demo", "list", "run", "compare", "campaign", "serve", "config", "firmware"]


@click.group(cls=Commands, package=__name__, names=NAMES)
@click.version_option(package_name="cellbalance")
def main() -> None:
    """Simulated packs for cellbalance. A SCENARIO is a built-in name or a TOML file."""
