"""Exports that nest cycle, step and record rows in one table, each level further indented."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from service.lab.logfiles.headings import Heading
from service.lab.logfiles.sheets import Row, Sheet, holds_values


def flattened(sheet: Sheet) -> Sheet:
    """Only the records, each with the state of its step. Any other sheet is returned as it is."""
    top = sheet.top
    first = next((i for i in range(2, len(top)) if _is_data(top, i)), None)
    if first is None:
        return sheet
    (_, outer), (number, inner) = top[first - 2 : first]
    indents = {_indent(cells) for _, cells in top[first:] if holds_values(cells)}
    depth = _indent(inner)
    if _indent(outer) >= depth or depth not in indents or min(indents) >= depth:
        return sheet
    return replace(sheet, rows=partial(_records, sheet, number, depth, outer))


def _is_data(top: list[Row], position: int) -> bool:
    """Whether this is the first row of values under two or more rows of headings."""
    rows = top[position - 2 : position + 1]
    return [holds_values(cells) for _, cells in rows] == [False, False, True] and (
        _indent(rows[1][1]) > 0
    )


def _records(sheet: Sheet, first_row: int, depth: int, step: list[str]) -> Iterator[Row]:
    """The state goes into the indent, so that the columns keep their numbers."""
    states_at = [index for index, text in enumerate(step) if Heading.parse(text).fit("state")]
    state, step_depth = "", _indent(step)
    for number, cells in sheet.rows():
        if number < first_row or (indent := _indent(cells)) == len(cells):
            continue
        if indent >= depth:
            yield number, ["State" if number == first_row else state, *cells[1:]]
        else:
            known = indent == step_depth and states_at and states_at[0] < len(cells)
            state = cells[states_at[0]] if known else ""


def _indent(cells: list[str]) -> int:
    return next((index for index, cell in enumerate(cells) if cell.strip()), len(cells))
