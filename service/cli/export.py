"""`cellbalance export`: a recording's contents, for other tools."""

import io
import os
from pathlib import Path

import click

from service.files.errors import InputError
from service.files.outputs import replacing

_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.argument("path", metavar="RECORDING", type=_FILE)
@click.option("--can", type=_FILE, metavar="FILE.log", help="CAN traffic, as candump logs it.")
@click.option("--csv", type=_FILE, metavar="FILE", help="Telemetry, a row per cycle.")
def export(path: Path, can: Path | None, csv: Path | None) -> None:
    """Write a recording's CAN traffic or telemetry to a file."""
    from service.lab.recordings.exports import write_can, write_csv
    from service.lab.recordings.reader import is_recording, read_recording

    if can is None and csv is None:
        raise InputError("nothing to write; give --can FILE.log, --csv FILE or both")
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
