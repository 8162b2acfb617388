"""`cellbalance export`: a recording's contents, the learnt cell or the history, for other tools."""

import io
import os
from pathlib import Path

import click

from service.files.errors import InputError
from service.files.outputs import check_paths, check_suffix, replacing

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.argument("path", metavar="RECORDING_OR_STATE", type=_FILE)
@click.option("--can", type=_FILE, metavar="FILE.log", help="CAN traffic, as candump logs it.")
@click.option("--csv", type=_FILE, metavar="FILE", help="Telemetry, a row per cycle.")
@click.option("--cell", type=_FILE, metavar="FILE.json", help="The learnt cell, as a cell file.")
@click.option("--history", type=_FILE, metavar="FILE.csv", help="Each cell's figures, by day.")
def export(
    path: Path, can: Path | None, csv: Path | None, cell: Path | None, history: Path | None
) -> None:
    """Write a recording's CAN traffic or telemetry, or what a daemon has learnt.

    --cell reads a recording or the daemon's state file. --history reads the history beside a state
    file, or that history itself. The daemon may be running.
    """
    if not (can or csv or cell or history):
        raise InputError(
            "nothing to write; give --can FILE.log, --csv FILE, --cell FILE.json or "
            "--history FILE.csv"
        )
    if cell or history:
        outputs = {"--cell": cell, "--can": can, "--csv": csv, "--history": history}
        check_paths(outputs, inputs=(path,))
    if can or csv:
        _export_traffic(path, can, csv)
    if cell:
        _export_cell(path, cell)
    if history:
        _export_history(path, history)


def _export_history(path: Path, out: Path) -> None:
    from service.records.history.store import HistoryError, Store, history_beside, is_history
    from service.records.history.views import csv_of

    check_suffix("--history", out, ".csv")
    source = path if is_history(path) else history_beside(path)
    rows = -1  # less the header
    try:
        source.open("rb").close()
    except OSError as error:
        raise InputError(
            f"{source}: {error.strerror}; give the state file of a daemon that has run a while"
        ) from None
    try:
        with replacing(out) as file:
            for text in csv_of(Store(source)):
                file.write(text.encode())
                rows += text.count("\n")
    except HistoryError as error:
        raise InputError(f"{source}: {error}") from None
    click.echo(f"{out}: {rows} rows", err=True)


def _export_cell(path: Path, out: Path) -> None:
    from service.core.learning import stored
    from service.files.cells import save_cell
    from service.lab.recordings.reader import is_recording, read_recording
    from service.records.state_file import read_state

    if out.suffix.lower() != ".json":
        raise InputError(f"--cell {out}: give a file name that ends in .json")
    durable = read_recording(path).keyframe if is_recording(path) else read_state(path)
    if not durable or not durable.cell:
        raise InputError(f"{path}: no cell had been learnt; the state's `learning` says why")
    try:
        model = stored.decode(durable.cell)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if kept := save_cell(model, out):
        click.echo(f"kept the earlier file as {click.format_filename(kept)}", err=True)
    click.echo(
        f"{out}: {model.name}, {model.capacity_ah:.4g} Ah. {' '.join(model.assumptions[:1])}",
        err=True,
    )


def _export_traffic(path: Path, can: Path | None, csv: Path | None) -> None:
    from service.lab.recordings.exports import write_can, write_csv
    from service.lab.recordings.reader import is_recording, read_recording

    if can and can.suffix.lower() != ".log":
        raise InputError(f"--can {can}: python-can knows the format by its name; end it in .log")
    if can and csv and os.path.realpath(can) == os.path.realpath(csv):
        raise InputError(f"--can and --csv both name {csv}; choose another name for one")
    for flag, out in ("--can", can), ("--csv", csv):
        if out and is_recording(out):
            raise InputError(f"{flag} {out} would overwrite a recording; choose another name")

    recording = read_recording(path)
    for out, write, noun in (can, write_can, "frames"), (csv, write_csv, "rows"):
        if out:
            text = io.StringIO(newline="")
            count = write(recording, text)
            with replacing(out) as file:
                file.write(text.getvalue().encode())
            click.echo(f"{out}: {count} {noun}", err=True)
