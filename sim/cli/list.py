"""`cellbalance-sim list`."""

import json

import click

from service.files.toml import read_toml
from sim.plant.scenario import BUILT_IN


@click.command("list")
@click.option("--show", type=click.Choice(list(BUILT_IN)), metavar="NAME", help="Print its file.")
def list_scenarios(show: str | None) -> None:
    """List the built-in scenarios."""
    if show:
        path = BUILT_IN[show]
        text = path.read_text(encoding="utf-8")
        for cell_file in path.parent.glob("*.json"):  # the copy will lie in another folder
            text = text.replace(f'"{cell_file.name}"', json.dumps(str(cell_file)))
        click.echo(text, nl=False)
        return
    for name, path in BUILT_IN.items():
        click.echo(f"{name:<19}{read_toml(path)['description']}")
