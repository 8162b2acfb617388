"""`cellbalance fit`: a cell model from test data."""

from dataclasses import replace
from pathlib import Path

import click

from service.cli.group import Number
from service.cli.log_options import log_options
from service.files.outputs import check_outputs
from service.lab.logfiles.options import ReadOptions

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.argument("log_paths", metavar="LOG...", nargs=-1, required=True, type=_FILE)
@click.option("--out", required=True, type=_FILE, help="The cell file to write.")
@click.option("--plot", type=_FILE, help="Also draw the fit, as .png, .svg or .pdf.")
@click.option("--capacity-ah", type=Number(1e-6, 1e4), metavar="AH", help="The capacity.")
@click.option("--min-v", type=Number(1, 5), metavar="V", help="The datasheet's discharge limit.")
@click.option("--max-v", type=Number(1, 5), metavar="V", help="The datasheet's charge limit.")
@click.option("--credit", default="", help="Whose data this is; kept in the cell file.")
@log_options
def fit(
    log_paths: tuple[Path, ...],
    out: Path,
    plot: Path | None,
    capacity_ah: float | None,
    min_v: float | None,
    max_v: float | None,
    credit: str,
    read_options: ReadOptions,
) -> None:
    """Make a cell model from logs or an OCV table.

    One slow discharge from full to empty is enough. A slow charge, pulse tests and other
    temperatures each replace an assumption. The cell is named after the --out file.
    """
    from service.files.cells import save_cell
    from service.lab.fitting import report
    from service.lab.fitting.build import fit_runs
    from service.lab.fitting.sources import read_sources

    check_outputs(out, plot, inputs=log_paths)
    logs = []
    for log in read_sources(log_paths, read_options):
        logs.append(log)
        for note in log.notes:
            click.echo(f"{log.name}: {note}", err=True)

    result = fit_runs(logs, capacity_ah, min_v, max_v)
    result = replace(result, model=replace(result.model, name=out.stem, credit=credit))
    save_cell(result.model, out)
    click.echo(report.describe(result))
    if plot is not None:
        report.draw(plot, result)
