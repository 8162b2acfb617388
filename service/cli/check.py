"""`cellbalance check`: is the config right, and is the pack wired as it says?"""

import asyncio
from collections.abc import Iterable
from pathlib import Path

import click

from service.config import load_config
from service.probe import Level, Verdict, probe, review
from service.probe.verdict import counted

COLOURS = {Level.OK: "green", Level.WARNING: "yellow", Level.WRONG: "red"}


@click.command()
@click.argument("config_path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option("--offline", is_flag=True, help="Only validate the config.")
def check(config_path: Path, offline: bool) -> None:
    """Validate the config, then probe the hardware.

    No converter is turned on. Exits with 1 if the hardware has a problem, 2 if the config has.
    """
    config = load_config(config_path)
    levels = _show(review(config))
    if not offline:
        levels += _show(asyncio.run(probe(config)))
    problems, warnings = levels.count(Level.WRONG), levels.count(Level.WARNING)
    scope = "; the hardware was not probed" if offline else ""
    click.echo(f"\n{counted(problems, 'problem')}, {counted(warnings, 'warning')}{scope}")
    if problems:
        raise SystemExit(1)


def _show(verdicts: Iterable[Verdict]) -> list[Level]:
    levels = []
    for verdict in verdicts:
        level = click.style(f"{verdict.level:4}", fg=COLOURS[verdict.level])
        click.echo(f"{level}  {verdict.subject:11}  {verdict.found}")
        if verdict.remedy:
            click.echo(f"{'->':>17}  {verdict.remedy}")
        levels.append(verdict.level)
    return levels
