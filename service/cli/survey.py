"""`cellbalance survey`: a pack's log, cell by cell."""

import contextlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path

import click

from service.cli.cell_options import cell_options, labelled_cell
from service.cli.group import json_option
from service.cli.log_options import log_options
from service.files.errors import InputError
from service.files.outputs import check_paths, check_unedited, replacing
from service.lab.logfiles.options import ReadOptions

_FILE = click.Path(dir_okay=False, path_type=Path)
LONG_VALUES = 1_000_000  # from this many voltages on, progress is shown without a terminal too


@click.command()
@click.argument("path", metavar="LOG", type=_FILE)
@cell_options(required=True)
@click.option(
    "--report", type=_FILE, metavar="FILE.html", help="Write a self-contained page of plots."
)
@click.option(
    "--scenario",
    type=_FILE,
    metavar="FILE.toml",
    help="Write this pack for cellbalance-sim, as it ends the log, cycled at C/4 behind a switch "
    "matrix of C/50. Needs the sim extra.",
)
@json_option
@log_options
def survey(
    path: Path,
    cell: str,
    capacity_ah: float | None,
    min_cell_v: float | None,
    max_cell_v: float | None,
    report: Path | None,
    scenario: Path | None,
    as_json: bool,
    read_options: ReadOptions,
) -> None:
    """Find the low, small, resistive and leaking cells in a pack's log.

    LOG needs a time, the pack's current and a voltage for each cell. The exit status is 0
    whatever is found.
    """
    from service.lab.logfiles import read_pack_log
    from service.lab.survey import answers, payload, result

    # Whatever can fail does so now, and not after a long log.
    check_paths({"--report": report, "--scenario": scenario}, inputs=(path, Path(cell)))
    if report:
        from service.lab.survey.page import page

        _check_suffix("--report", report, ".html", ".htm")
    if scenario:
        from service.lab.survey.scenario import SurveyedPack, scenario_toml

        _check_suffix("--scenario", scenario, ".toml")
        check_unedited("--scenario", scenario)
    label = labelled_cell(cell, capacity_ah, min_cell_v, max_cell_v)

    log = read_pack_log(path, read_options)
    with _progress(log.cell_v.size > LONG_VALUES) as show:
        found = result.survey(log, label, show)
    for note in found.notes:
        click.echo(f"{click.format_filename(path)}: {note}", err=True)
    click.echo(json.dumps(payload.payload(found)) if as_json else answers.describe(found))
    if report:
        _write(report, page(found))
    if scenario:
        if not found.fits:
            raise InputError(
                "--scenario: not written, as the log does not fit the cell that was named"
            )
        leaking = {f.cell for f in found.findings if f.code in answers.LEAKS}
        proven = [n in leaking for n in range(1, len(found.trusted) + 1)]
        pack = SurveyedPack(
            name=log.name,
            cell=cell,
            label=found.label,
            soc=found.end_soc,
            capacity_ah=found.capacity_ah,
            resistance_ohm=found.resistance_ohm,
            leak_a=found.track.leak * found.capacity_ah * proven,
            temperature_c=float(log.temperature_c.mean()),
        )
        check_unedited("--scenario", scenario)  # again, since a long log gives time to edit
        _write(scenario, scenario_toml(pack, scenario.parent))


def _check_suffix(flag: str, path: Path, *suffixes: str) -> None:
    """Keeps a slip from overwriting another log."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{flag} {path}: give a file name that ends in {suffixes[0]}")


@contextlib.contextmanager
def _progress(long: bool) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if console.is_terminal:
        with Progress(console=console, transient=True) as bar:
            task = bar.add_task("surveying", total=1)
            yield lambda share: bar.update(task, completed=share)
        return
    told = {0}

    def tell(share: float) -> None:
        if long and (fifths := int(5 * share)) not in told:
            told.add(fifths)
            click.echo(f"surveyed {20 * fifths} %", err=True)

    yield tell


def _write(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))
    click.echo(f"wrote {click.format_filename(path)}", err=True)
