"""`cellbalance conform`: does a board keep the rules of the CAN protocol?"""

import asyncio
import json
import signal
from collections import Counter
from collections.abc import Awaitable
from contextlib import closing
from pathlib import Path

import click

from drivers.canbus import open_can
from drivers.clock import RealClock
from drivers.enable_line import open_enable_line
from drivers.equalizer.layout import BOARDS
from drivers.errors import LinkError
from service.cli.group import json_option
from service.daemon import conform as trial
from service.daemon.config import Config, load_config
from service.daemon.conform import RULES, UNSEEN, Finding, Verdict
from service.daemon.conform.orders import orders_for
from service.files.errors import InputError

COLOURS = {Verdict.KEPT: "green", Verdict.BROKEN: "red", Verdict.UNDECIDED: "yellow"}
ROW = "{:7}  {:15}  {:30}  {}  {}"


@click.command()
@click.argument("config_path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option(
    "--board",
    type=click.IntRange(0, BOARDS - 1),
    required=True,
    metavar="ADDRESS",
    help="The board to try.",
)
@click.option(
    "--only",
    type=click.Choice([rule.name for rule in RULES]),
    multiple=True,
    metavar="NAME",
    help="Try this rule, and the five that all others need. Repeatable.",
)
@click.option("--yes", is_flag=True, help="Run converters without asking.")
@json_option
def conform(config_path: Path, board: int, only: tuple[str, ...], yes: bool, as_json: bool) -> None:
    """Try an equalizer board on the rules of the CAN protocol.

    It takes about half a minute, and needs only the CAN link and any enable line. Stop the daemon
    first. It runs converters at up to a quarter of their rating, within the config's current
    limits, and sends commands that a board must refuse. It reads no cell and no load, so any
    pack must be at rest and far from full or empty.

    Exits with 0 if the board keeps the rules, 1 if it breaks one, 2 for bad input or a dead link,
    and 3 if a rule could not be decided, as on a very busy computer.
    """
    config = load_config(config_path)
    most_a = orders_for(config, board).most_a
    if not yes:
        _ask(
            f"This runs board {board} on {config.can.link} at up to {most_a:.2f} A, and reads no "
            "cell's voltage or temperature.\nFaulty firmware can short cells, so use supplies "
            "with a current limit. Go on?"
        )
    try:
        findings = asyncio.run(_until_signalled(_run(config, board, only, as_json)))
    except LinkError as error:
        raise InputError(str(error)) from None
    counts = Counter(finding.verdict for finding in findings)
    status = 1 if counts[Verdict.BROKEN] else 3 if counts[Verdict.UNDECIDED] else 0
    if as_json:
        rules = [_described(finding) for finding in findings]
        click.echo(
            json.dumps({"board": board, "kept": not status, "rules": rules, "unseen": UNSEEN})
        )
    else:
        click.echo("\nThe bus cannot show these, so check them yourself:")
        click.echo("\n".join(f"  {text}" for text in UNSEEN))
        broken = ", ".join(f.rule.name for f in findings if f.verdict is Verdict.BROKEN)
        totals = ", ".join(f"{counts[verdict]} {verdict}" for verdict in Verdict if counts[verdict])
        click.echo(f"\n{totals}" + (f"; board {board} breaks {broken}" if broken else ""))
    raise SystemExit(status)


def _ask(question: str) -> None:
    try:
        click.confirm(question, abort=True, err=True)
    except click.Abort:  # its own status, 1, would say that the board is broken
        raise InputError("nothing was sent; answer y, or pass --yes") from None


async def _run(config: Config, board: int, only: tuple[str, ...], quiet: bool) -> list[Finding]:
    def tell(finding: Finding) -> None:
        if quiet:
            return
        rule, verdict = finding.rule, finding.verdict
        if rule is RULES[0]:
            click.echo(ROW.format("Rule", "Name", "", "Verdict  ", "Measured"))
        word = f"{verdict.upper() if verdict is Verdict.BROKEN else verdict:9}"
        word = click.style(word, fg=COLOURS.get(verdict))
        click.echo(ROW.format(rule.source, rule.name, rule.text, word, finding.found).rstrip())

    enable = open_enable_line(config.enable_line) if config.enable_line else None
    with closing(open_can(config.can)) as link:
        return await trial.conform(config, board, link, RealClock(), enable, only, tell)


async def _until_signalled(work: Awaitable[list[Finding]]) -> list[Finding]:
    task, caught = asyncio.ensure_future(work), []

    def interrupt(number: int) -> None:
        caught.append(number)
        task.cancel()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, interrupt, number)
    try:
        return await task
    except asyncio.CancelledError:
        click.echo("Interrupted; the board was told to stop.", err=True)
        raise SystemExit(128 + caught[0]) from None


def _described(finding: Finding) -> dict[str, str]:
    rule = finding.rule
    return {
        "name": rule.name,
        "rule": rule.source,
        "text": rule.text,
        "verdict": finding.verdict,
        "measured": finding.found,
    }
