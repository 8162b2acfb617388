"""`cellbalance check`: is the config right, and is the pack wired as it says?"""

import asyncio
from collections.abc import Iterable
from contextlib import aclosing
from pathlib import Path

import click

from service.daemon.assembly import real_links
from service.daemon.check import Level, Verdict, probe, review
from service.daemon.check.exercise import exercise
from service.daemon.check.feed import listening_s
from service.daemon.check.verdict import counted
from service.daemon.config import Config, load_config
from service.records.settings import state_directory

COLOURS = {Level.OK: "green", Level.WARNING: "yellow", Level.WRONG: "red"}
# As in cellbalance.service. Its config is checked from a shell, which lacks the unit's variables.
UNIT_CONFIG, UNIT_STATE = Path("/etc/cellbalance/config.toml"), Path("/var/lib/cellbalance")


@click.command()
@click.argument("config_path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option("--offline", is_flag=True, help="Only check the config and the CAN bus load.")
@click.option(
    "--exercise",
    "exercised",
    is_flag=True,
    help="Also run each channel for a moment, and say which cells answered.",
)
def check(config_path: Path, offline: bool, exercised: bool) -> None:
    """Validate the config, then probe the hardware.

    Only --exercise turns a converter on. Exits with 1 if the hardware has a problem, 2 if the
    config has.

    It looks at the files that the config names, SPI, the monitors, cells and thermistors, the CAN
    interface and its load, the boards, the current sensor and the enable line. It also says where
    the state and recordings go, and which commands are obeyed through the broker. With [bms] it
    listens to the feed instead, and says what it found or which topics it saw.

    /etc/cellbalance/config.toml is taken to be the service's, which has saved state and the
    recorder on. A password or token in a variable is seen only if this shell has that variable.
    """
    if offline and exercised:
        raise click.UsageError("--exercise needs the hardware; leave out --offline")
    installed = UNIT_STATE if config_path.resolve() == UNIT_CONFIG.resolve() else None
    config = load_config(config_path).with_records_in(state_directory() or installed)
    if exercised and not config.equalizer:
        raise click.UsageError("--exercise needs an [equalizer], and this config only watches")
    levels = _show(review(config))
    if config.bms and not offline:
        click.echo(f"Listening to the BMS for up to {listening_s(config):g} s.")
    if not offline:
        levels += _show(asyncio.run(probe(config)))
    if exercised and Level.WRONG in levels:
        click.echo("\nNo channel was run, as the problems above come first.")
    elif exercised:
        levels += asyncio.run(_exercise(config))
    problems, warnings = levels.count(Level.WRONG), levels.count(Level.WARNING)
    scope = "; the hardware was not probed" if offline else ""
    click.echo(f"\n{counted(problems, 'problem')}, {counted(warnings, 'warning')}{scope}")
    if problems:
        raise SystemExit(1)


async def _exercise(config: Config) -> list[Level]:
    with real_links(config) as links:
        async with aclosing(exercise(config, links)) as verdicts:
            return [level async for verdict in verdicts for level in _show([verdict])]


def _show(verdicts: Iterable[Verdict]) -> list[Level]:
    levels = []
    for verdict in verdicts:
        level = click.style(f"{verdict.level:4}", fg=COLOURS[verdict.level])
        click.echo(f"{level}  {verdict.subject:11}  {verdict.found}")
        if verdict.remedy:
            click.echo(f"{'->':>17}  {verdict.remedy}")
        levels.append(verdict.level)
    return levels
