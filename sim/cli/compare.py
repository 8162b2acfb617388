"""`cellbalance-sim compare`."""

import contextlib
import dataclasses
import json
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeElapsedColumn

from service.cli.group import gap_option, json_option, soc_option
from service.files.errors import InputError
from sim.cli.options import duration_option, scenario_argument, scheduler_option
from sim.comparison import runs
from sim.comparison.delivery import loss_pct, settled_pct
from sim.comparison.table import print_table
from sim.plant.scenario import Scenario, load_scenario
from sim.runs.workers import WorkersError

FILE = click.Path(path_type=Path)


@click.command()
@scenario_argument
@click.option(
    "--strategy", "strategies", multiple=True, metavar="S", help="Only this one. May be repeated."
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
    soc: list[float] | None,
    gap: float | None,
    seeds: int,
    duration: float | None,
    report: Path | None,
    plot: Path | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Run strategies beside a bound: on time to balance, or on the charge that a pack delivers.

    By default it runs, in parallel, every strategy that fits but none and voltage, which aim at no
    gap. A pack with a cc-cv, solar or home load is judged by the charge that it delivers, under
    none, voltage if it fits, and optimal. If such a pack's runs would end when it is balanced, that
    takes --duration.

    A strategy is marked if any of its seeds did not balance in time (!), raised a fault or warning
    (#), had widened limits (*), or was declared balanced with the true gap above the target (~).
    The last can seem to beat the bound.
    """
    scenario = load_scenario(name).varied(soc_pct=soc, gap_pct=gap)
    # Whatever can fail does so now, and not after minutes of runs.
    if report:
        from sim.comparison.report import page

        _check_writable(report, "--report", ".html", ".htm")
    if plot:
        from sim.comparison.plots import overview_png

        _check_writable(plot, "--plot", ".png")

    comparison = _run(scenario, strategies, seeds, duration, scheduler)
    if as_json:
        click.echo(_as_json(comparison))
    else:
        print_table(comparison)
    if report:
        html = page(comparison, _command(name, strategies, soc, gap, seeds, duration))
        _write(report, html.encode(errors="replace"))
    if plot:
        _write(plot, overview_png(comparison))


def _run(
    scenario: Scenario,
    strategies: Sequence[str],
    seeds: int,
    duration_s: float | None,
    scheduler: str | None,
) -> runs.Comparison:
    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    tasks: dict[str, TaskID] = {}
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:

        def show(strategy: str, share: float) -> None:
            if strategy not in tasks:
                tasks[strategy] = bar.add_task(strategy, total=1)
            bar.update(tasks[strategy], completed=share)

        try:
            return runs.compare(scenario, strategies, seeds, show, duration_s, scheduler)
        except WorkersError as error:
            raise click.ClickException(str(error)) from None


def _as_json(comparison: runs.Comparison) -> str:
    return json.dumps(
        {
            "target_gap_pct": comparison.scenario.balancing.target_gap_pct,
            "bound_s": comparison.bound_s,
            "runs": [dataclasses.asdict(r) for entry in comparison.entries for r in entry.results],
            **(_delivery(comparison) if comparison.cycling else {}),
        }
    )


def _delivery(comparison: runs.Comparison) -> dict[str, object]:
    entries, bounds_pct = comparison.entries, comparison.bounds_pct
    return {
        "bound_pct": bounds_pct and settled_pct(bounds_pct),
        "bounds_pct": bounds_pct,
        "delivered_pct": {
            e.strategy: settled_pct([r.discharges_pct for r in e.results]) for e in entries
        },
        "loss_pct": {e.strategy: loss_pct(e.results) for e in entries},
    }


def _command(
    name: str,
    strategies: Sequence[str],
    soc: list[float] | None,
    gap: float | None,
    seeds: int,
    duration_s: float | None,
) -> str:
    """Without the file's folder, since reports get passed on."""
    words = ["cellbalance-sim", "compare", Path(name).name]
    words += [word for strategy in strategies for word in ("--strategy", strategy)]
    words += ["--soc", ",".join(f"{pct:.12g}" for pct in soc)] if soc else []
    words += [] if gap is None else ["--gap", f"{gap:.12g}"]
    words += ["--seeds", str(seeds)] if seeds > 1 else []
    words += ["--duration", f"{duration_s:.12g}"] if duration_s else []
    return shlex.join(words)


def _check_writable(path: Path, flag: str, *suffixes: str) -> None:
    """Leaves the file as it is. The suffix keeps a slip from overwriting the scenario."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} {path}: give a file name that ends in {suffixes[0]}")
    with _writing(path):
        existed = path.exists()
        path.open("ab").close()
        if not existed:
            path.resolve().unlink()


def _write(path: Path, data: bytes) -> None:
    with _writing(path):
        path.write_bytes(data)
    click.echo(f"wrote {click.format_filename(path)}", err=True)


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}; give another path") from None
