"""`cellbalance survey`: a pack's log, cell by cell."""

import contextlib
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from service.cli.cell_options import cell_options, named_cell
from service.cli.group import json_option
from service.cli.log_options import log_options
from service.files.errors import InputError
from service.files.outputs import check_paths, check_suffix, check_unedited, replacing
from service.lab.logfiles.options import ReadOptions

if TYPE_CHECKING:
    from service.lab.survey.result import Survey
    from service.lab.survey.scenario import SurveyedPack

_FILE = click.Path(dir_okay=False, path_type=Path)
LONG_BYTES = 5_000_000  # from this much on, progress is shown without a terminal too
READING = 0.3  # of the time


@click.command()
@click.argument("paths", metavar="LOG...", type=_FILE, nargs=-1, required=True)
@cell_options
@click.option(
    "--report", type=_FILE, metavar="FILE.html", help="Write a self-contained page of plots."
)
@click.option(
    "--scenario",
    type=_FILE,
    metavar="FILE.toml",
    help="Write the pack as it ends the log, for `cellbalance-sim compare --equalizers`.",
)
@json_option
@log_options
def survey(
    paths: tuple[Path, ...],
    cell: str | None,
    capacity_ah: float | None,
    min_cell_v: float | None,
    max_cell_v: float | None,
    report: Path | None,
    scenario: Path | None,
    as_json: bool,
    read_options: ReadOptions,
) -> None:
    """Find the low, small, resistive and leaking cells in a pack's log.

    The log needs a time, the pack's current and a voltage for each cell, in one file or several.
    The cells' chemistry and capacity are learnt from it, unless you give them. The exit status is
    0 whatever is found.
    """
    from service.lab.logfiles import read_pack_log
    from service.lab.survey import payload, result, text

    # Whatever can fail does so now, and not after a long log.
    inputs = (*paths, Path(cell)) if cell else paths
    check_paths({"--report": report, "--scenario": scenario}, inputs)
    if report:
        from service.lab.survey.page import page

        check_suffix("--report", report, ".html", ".htm")
    if scenario:
        from service.lab.survey.scenario import scenario_toml

        check_suffix("--scenario", scenario, ".toml")
        check_unedited("--scenario", scenario)
    label = named_cell(cell, min_cell_v, max_cell_v)

    size = sum(path.stat().st_size for path in paths if os.path.isfile(path))  # noqa: PTH113
    with _progress(size > LONG_BYTES) as show:
        log = read_pack_log(paths, read_options, lambda done: show(READING * done))
        found = result.survey(
            log, label, capacity_ah, lambda done: show(1 - (1 - READING) * (1 - done))
        )
    for note in found.log.notes:
        click.echo(f"{click.format_filename(log.name)}: {note}", err=True)
    click.echo(json.dumps(payload.payload(found)) if as_json else text.describe(found))
    if report:
        _write(report, page(found))
    if scenario:
        check_unedited("--scenario", scenario)  # again, since a long log gives time to edit
        _write(scenario, scenario_toml(_pack(found, cell), scenario.parent))


def _pack(found: "Survey", cell: str | None) -> "SurveyedPack":
    import numpy as np

    from service.lab.survey.scenario import SurveyedPack

    if not found.fits:
        raise InputError("--scenario: not written, as the log does not fit the cell that was named")
    if np.isnan(found.middle_ah) and not found.rated:
        raise InputError(
            "--scenario: not written, as this log cannot give the capacity; give --capacity-ah"
        )
    capacity_ah = found.size * np.nan_to_num(found.middle_ah, nan=found.label.capacity_ah)
    leaks = found.judged.leaking
    return SurveyedPack(
        name=found.log.name,
        cell=cell or found.label.name,
        label=found.label,
        soc=found.end_soc,
        capacity_ah=capacity_ah,
        resistance_ohm=found.resistance_ohm,
        leak_a=np.where(leaks.named, leaks.value * capacity_ah, 0),
        temperature_c=float(found.log.temperature_c.mean()),
    )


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
