"""`cellbalance replay`: the estimator over a recorded log."""

from pathlib import Path

import click

from service.cli.log_options import log_options
from service.errors import InputError
from service.logs.options import ReadOptions
from service.outputs import check_outputs

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.argument("log_path", metavar="LOG", type=_FILE)
@click.option("--cell", required=True, metavar="NAME_OR_FILE", help="A preset or a fitted cell.")
@click.option(
    "--initial-soc", type=float, metavar="P", help="SOC in per cent at the first row, if known."
)
@click.option("--out", required=True, type=_FILE, help="The CSV to write, a row per sample.")
@click.option("--plot", type=_FILE, help="Also draw the estimate, as .png, .svg or .pdf.")
@log_options
def replay(
    log_path: Path,
    cell: str,
    initial_soc: float | None,
    out: Path,
    plot: Path | None,
    read_options: ReadOptions,
) -> None:
    """Run the daemon's SOC estimator over one cell's log."""
    from service.cells import load_cell
    from service.estimation import report
    from service.estimation.replay import replay_log
    from service.logs import read_log

    if initial_soc is not None and not 0 <= initial_soc <= 100:
        raise InputError(f"--initial-soc is {initial_soc:g}; give a percentage from 0 to 100")
    check_outputs(out, plot, inputs=(log_path, Path(cell)))
    model = load_cell(cell)
    log = read_log(log_path, read_options)
    for note in log.notes:
        click.echo(f"{log_path}: {note}", err=True)

    track = replay_log(log, model, None if initial_soc is None else initial_soc / 100)
    for warning in report.warnings(log, model, track):
        click.echo(f"{log_path}: {warning}", err=True)
    report.write_csv(out, log, track)
    if plot is not None:
        report.draw(plot, log, model, track)
    click.echo(report.describe(log, track))
