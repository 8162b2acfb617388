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
@click.option("--plot", type=_FILE, help="Draw the fit to up to 24 logs, as .png, .svg or .pdf.")
@click.option(
    "--capacity-ah",
    type=Number(1e-6, 1e4),
    metavar="AH",
    help="The capacity. Otherwise it is what an SOC column implies, the charge of the widest log, "
    "or 1 Ah for an OCV table alone.",
)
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

    One discharge from full to empty is enough, best at C/20. So is an OCV table, a CSV of soc_pct
    and ocv_v with five rows or more. Give the logs in any order. Each of these replaces an
    assumption, and the report lists the assumptions that remain:

    \b
    Data                          Assumed without it
    a slow charge as well         hysteresis of 20 mV (LiFePO4) or 5 mV each way
    four or more steps of 0.2C    50, 25 and 40 milliohm Ah; 12 and 250 s
    steps at another temperature  activation temperatures of 2,500 to 3,000 K
    a rest of five minutes        OCV is the loaded voltage less the model's drop
    a discharge                   its voltage mirrors that under charge
    a log within 7.5 °C of 25 °C  inferred from the nearest temperature

    The daemon takes its voltage limits from --min-v and --max-v. They default to what the logs
    reached, within the chemistry's usual limits.

    A log is refused if a tenth of its charge falls in gaps or in one row of over 30 minutes, or if
    the best model is typically over 100 mV off. Above 50 mV RMS, the report calls the fit poor.

    The cell is named after the --out file, which is written whole or not at all, and never over an
    input.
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
    if kept := save_cell(result.model, out):
        click.echo(f"kept the earlier file as {click.format_filename(kept)}", err=True)
    click.echo(report.describe(result))
    if plot is not None:
        report.draw(plot, result)
