"""`cellbalance replay`: the estimator over a cell's log, or the controller over a recording."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from service.cli.cell_options import cell_options, labelled_cell
from service.cli.log_options import log_options
from service.files.errors import InputError
from service.files.outputs import check_outputs
from service.lab.logfiles.options import ReadOptions

if TYPE_CHECKING:
    from service.core.cells.model import CellModel

SAME_MAKE = 0.15  # a capacity further from the preset's is likely another make's
_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.argument("path", metavar="LOG_OR_RECORDING", type=_FILE)
@cell_options
@click.option(
    "--initial-soc", type=float, metavar="P", help="SOC in per cent at the first row, if known."
)
@click.option("--out", type=_FILE, help="The CSV to write, a row per sample.")
@click.option("--plot", type=_FILE, help="Also draw the estimate, as .png, .svg or .pdf.")
@click.option("--config", type=_FILE, help="For a recording: decide by this config instead.")
@log_options
def replay(
    path: Path,
    cell: str | None,
    capacity_ah: float | None,
    min_cell_v: float | None,
    max_cell_v: float | None,
    initial_soc: float | None,
    out: Path | None,
    plot: Path | None,
    config: Path | None,
    read_options: ReadOptions,
) -> None:
    """Replay one cell's log, or a flight recording.

    A log goes through the SOC estimator, and needs --cell and --out. A recording goes through the
    controller; the exit status is 1 if any decision differs. One in an earlier format is only
    listed.
    """
    from service.core.cells.families import as_guess
    from service.files.cells import load_cell
    from service.lab.recordings.reader import is_recording
    from service.lab.recordings.report import print_replay

    if is_recording(path):
        of_a_log = {cell, capacity_ah, min_cell_v, max_cell_v, initial_soc, out, plot}
        if of_a_log != {None} or read_options != ReadOptions():
            raise click.UsageError(
                f"{path} is a recording, which takes only --config; for a CSV, use `export`"
            )
        sys.exit(0 if print_replay(path, config) else 1)
    if config or not cell or not out:
        raise click.UsageError(
            f"{path} is not a recording; a log needs --cell and --out, and takes no --config"
        )
    if initial_soc is not None and not 0 <= initial_soc <= 100:
        raise InputError(f"--initial-soc is {initial_soc:g}; give a percentage from 0 to 100")
    check_outputs(out, plot, inputs=(path, Path(cell)))
    model = labelled_cell(cell, capacity_ah, min_cell_v, max_cell_v)
    if not model.guessed and abs(model.capacity_ah / load_cell(cell).capacity_ah - 1) > SAME_MAKE:
        model = as_guess(model)  # one cell has no peers to learn its real curve from
    _estimate(path, model, capacity_ah is not None, initial_soc, out, plot, read_options)


def _estimate(
    log_path: Path,
    model: "CellModel",
    labelled: bool,
    initial_soc: float | None,
    out: Path,
    plot: Path | None,
    read_options: ReadOptions,
) -> None:
    from service.lab.logfiles import read_log
    from service.lab.tracking import report
    from service.lab.tracking.track import replay_log

    log = read_log(log_path, read_options)
    for note in log.notes:
        click.echo(f"{log_path}: {note}", err=True)

    soc = None if initial_soc is None else initial_soc / 100
    track = replay_log(log, model, soc, labelled)
    for warning in report.warnings(log, model, track):
        click.echo(f"{log_path}: {warning}", err=True)
    report.write_csv(out, log, track)
    if plot is not None:
        report.draw(plot, log, model, track)
    click.echo(report.describe(log, track))
