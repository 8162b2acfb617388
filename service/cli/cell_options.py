"""The options that say which cell a log is of."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from service.cli.group import Number
from service.files.errors import InputError

if TYPE_CHECKING:
    from service.core.cells.model import CellModel


def cell_options(command: Callable[..., Any]) -> Callable[..., Any]:
    volts: dict[str, Any] = {"type": Number(0.1, 5), "metavar": "V"}
    options: list[tuple[str, str, dict[str, Any]]] = [
        (
            "--cell",
            "A family (lfp, nmc or other), a preset or a cell file.",
            {"metavar": "NAME_OR_FILE"},
        ),
        (
            "--capacity-ah",
            "The rated capacity of one cell, or of one group in parallel.",
            {"type": Number(1e-6, 1e4), "metavar": "AH"},
        ),
        ("--min-cell-v", "For the family other: the data sheet's lower limit.", volts),
        ("--max-cell-v", "For the family other: its upper limit.", volts),
    ]
    for flag, text, keys in reversed(options):
        command = click.option(flag, help=text, **keys)(command)
    return command


def named_cell(
    cell: str | None, min_cell_v: float | None, max_cell_v: float | None
) -> "CellModel | None":
    from service.files.cells import load_cell

    if cell != "other" and (min_cell_v or max_cell_v):
        raise InputError("--min-cell-v and --max-cell-v are only for --cell other; leave them out")
    try:
        return load_cell(cell, min_cell_v, max_cell_v) if cell else None
    except ValueError as error:
        raise InputError(f"--cell: {error}; give --min-cell-v and --max-cell-v") from None


def labelled_cell(
    cell: str, capacity_ah: float | None, min_cell_v: float | None, max_cell_v: float | None
) -> "CellModel":
    if not (model := named_cell(cell, min_cell_v, max_cell_v)):
        raise InputError("--cell: name a family, a preset or a cell file")
    if model.guessed and capacity_ah is None:
        raise InputError(f"--cell {cell} needs --capacity-ah; give the label's")
    return model.scaled(capacity_ah) if capacity_ah else model
