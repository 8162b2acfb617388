"""`cellbalance-sim compare`."""

import contextlib
import json
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeElapsedColumn

from service.cli.group import gap_option, json_option, soc_option
from service.files.errors import InputError
from service.files.outputs import check_paths, check_suffix, replacing
from sim.cli.options import duration_option, scenario_argument, scheduler_option
from sim.comparison import runs
from sim.comparison.payload import payload
from sim.comparison.table import print_table
from sim.plant.scenario import load_scenario
from sim.runs.workers import WorkersError

FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@scenario_argument
@click.option(
    "--strategy", "strategies", multiple=True, metavar="S", help="Only this one. May be repeated."
)
@click.option(
    "--equalizers",
    is_flag=True,
    help="Compare no equalizer, resistors, the DC2100B, a switch matrix and the scenario's own.",
)
@soc_option(help="The cells' true SOCs at the start, in per cent.")
@gap_option
@click.option(
    "--seeds",
    type=click.IntRange(1, 1000),
    default=1,
    metavar="N",
    help="Run seeds 0 to N - 1. The table gives the worst gap and peak, and means of the rest.",
)
@duration_option
@click.option(
    "--report",
    type=FILE,
    metavar="FILE.html",
    help="Write a self-contained page, with plots of seed 0.",
)
@click.option("--plot", type=FILE, metavar="FILE.png", help="Write one small plot.")
@scheduler_option
@json_option
def compare(
    name: str,
    strategies: tuple[str, ...],
    equalizers: bool,
    soc: list[float] | None,
    gap: float | None,
    seeds: int,
    duration: float | None,
    report: Path | None,
    plot: Path | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Compare equalizers or strategies, on the charge that a pack delivers or on time to balance.

    With --equalizers, each is fitted to the pack and cycled until what it delivers has settled, for
    at most 40 discharges. The winner is the simplest that is within the noise of the best. That
    needs a cc-cv load, as in the scenario that `cellbalance survey` writes.

    Otherwise it runs, in parallel, every strategy that fits but none and voltage, which aim at no
    gap. A pack with a cc-cv, solar or home load is judged by the charge that it delivers, under
    none, voltage if it fits, and optimal. If such a pack's runs would end when it is balanced, that
    takes --duration.

    A strategy is marked if any of its seeds did not balance or settle in time (!), raised a fault
    or warning (#), had widened limits (*), or was declared balanced with the true gap above the
    target (~). The last can seem to beat the bound.
    """
    if equalizers and strategies:
        raise InputError("--equalizers and --strategy are two comparisons; give one of them")
    scenario = load_scenario(name).varied(soc_pct=soc, gap_pct=gap)
    # Whatever can fail does so now, and not after minutes of runs.
    check_paths({"--report": report, "--plot": plot}, inputs=[Path(name)])
    if report:
        from sim.comparison.report import page

        check_suffix("--report", report, ".html", ".htm")
    if plot:
        from sim.comparison.plots import overview_png

        check_suffix("--plot", plot, ".png")

    with _progress(in_lines=equalizers) as show:
        if equalizers:
            comparison = runs.compare_equalizers(scenario, seeds, show, duration, scheduler)
        else:
            comparison = runs.compare(scenario, strategies, seeds, show, duration, scheduler)
    if as_json:
        click.echo(json.dumps(payload(comparison)))
    else:
        print_table(comparison)
    if report:
        html = page(comparison, _command(name, strategies, equalizers, soc, gap, seeds, duration))
        _write(report, html.encode(errors="replace"))
    if plot:
        _write(plot, overview_png(comparison))


@contextlib.contextmanager
def _progress(in_lines: bool) -> Iterator[runs.Show]:
    """`in_lines` shows it without a terminal too."""
    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    tasks: dict[str, TaskID] = {}
    told: dict[str, int] = {}
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:

        def show(name: str, share: float) -> None:
            if name not in tasks:
                tasks[name] = bar.add_task(name, total=1)
            bar.update(tasks[name], completed=share)
            if in_lines and not console.is_terminal and int(2 * share) > told.get(name, 0):
                told[name] = int(2 * share)
                click.echo(f"{name}: {'done' if share == 1 else 'running'}", err=True)

        try:
            yield show
        except WorkersError as error:
            raise click.ClickException(str(error)) from None


def _command(
    name: str,
    strategies: Sequence[str],
    equalizers: bool,
    soc: list[float] | None,
    gap: float | None,
    seeds: int,
    duration_s: float | None,
) -> str:
    """Without the file's folder, since reports get passed on."""
    words = ["cellbalance-sim", "compare", Path(name).name]
    words += [word for strategy in strategies for word in ("--strategy", strategy)]
    words += ["--equalizers"] if equalizers else []
    words += ["--soc", ",".join(f"{pct:.12g}" for pct in soc)] if soc else []
    words += [] if gap is None else ["--gap", f"{gap:.12g}"]
    words += ["--seeds", str(seeds)] if seeds > 1 else []
    words += ["--duration", f"{duration_s:.12g}"] if duration_s else []
    return shlex.join(words)


def _write(path: Path, data: bytes) -> None:
    with replacing(path) as file:
        file.write(data)
    click.echo(f"wrote {click.format_filename(path)}", err=True)
