"""Which of a table's voltages are single cells', and what they read."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drivers.arrays import Floats, Ints
from service.files.errors import InputError
from service.lab.logfiles.headings import Fit, Heading
from service.lab.logfiles.numerals import read_numbers
from service.lab.logfiles.table import Column, Table
from service.lab.logfiles.values import stated_unit

CELL_V = (0.5, 5.0)  # outside lie open wires and error codes, such as 0 and 65.535
_PACK_V = 6.0
_HIGHEST_V = 2000.0


def for_one_cell(table: Table) -> Table:
    """The table with the voltage that a log of one cell should use as its best candidate."""
    best = next(table.candidates("voltage"), None)
    if best is None or "voltage" in table.options.column:
        return table
    named = [column.index for column in table.candidates("voltage") if column.heading.names_cell]
    cell_v = typical_v(table, table.at(named[0], "voltage")) if named else 0.0
    pack_v = min(1.5 * cell_v, _PACK_V) if cell_v > 1.5 else _PACK_V
    of_pack = typical_v(table, best) > pack_v
    cells = [index for index in cell_indices(table) if index in table.joined]
    vague = best.heading.names_pack or best.heading.rank("voltage")[0] < Fit.QUALIFIED
    if len(cells) > 1 and (of_pack or vague or best.index in cells):
        first, second = (table.at(index, "voltage") for index in cells[:2])
        raise InputError(
            f"is a log of {len(cells)} cells, and both {first} and {second} could be the voltage; "
            "pick one with --column voltage=HEADING, or use `cellbalance survey` for the pack"
        )
    if named and best.index not in named and (of_pack or best.heading.names_pack):
        chosen = table.at(named[0], "voltage")
        table.notes.append(f"took the voltage from {chosen}, because {best} is the pack's")
        return table.among("voltage", named)
    if best.index in named:  # the pack's voltage is no rival
        others = (c for c in table.candidates("voltage") if c.index not in named)
        rivals = [c.index for c in others if typical_v(table, c) <= pack_v]
        return table.among("voltage", named + rivals)
    return table


def per_cell_v(table: Table, rows: Ints) -> Floats | None:
    """Any voltage, be it a cell's or a pack's, at about the size of a cell's."""
    column = next(table.candidates("voltage"), None)
    if column is None or column.heading.fit("voltage") == Fit.NUMBERED:
        return None
    voltage_v = read_volts(table, column)[rows]
    voltage_v[np.abs(voltage_v) > _HIGHEST_V] = np.nan
    return voltage_v / max(1, round(_median(voltage_v) / 3.6))


def cell_indices(table: Table) -> list[int]:
    """The columns of single cells, in the order of the numbers in their headings."""
    headings = table.header.headings
    indices = table.header.candidates.get("voltage", [])
    if "voltage" in table.options.column:
        return sorted(_without_summaries(table), key=lambda index: (headings[index].numbers, index))
    # Of the candidates that are no voltage by their words, each is one of a numbered series.
    indices = [i for i in indices if headings[i].is_numbered_cell or not headings[i].fit("voltage")]
    if named := [index for index in indices if headings[index].names_cell]:
        indices = named
    else:  # "V1", "Temp 1" and "Relay 1" are told apart by their words, and then by their values
        families: dict[tuple[str, ...], list[int]] = {}
        for index in indices:
            families.setdefault(headings[index].wording, []).append(index)
        likely = (family for family in families.values() if reads_cells(table, family))
        indices = max(likely, key=len, default=[])
    depths = Counter(len(headings[index].numbers) for index in indices)
    by_number: dict[tuple[int, ...], list[int]] = {}
    for index in indices:
        if len(headings[index].numbers) == depths.most_common(1)[0][0]:
            by_number.setdefault(headings[index].numbers, []).append(index)
    return [_best_of(table, by_number[number]) for number in sorted(by_number)]


def _without_summaries(table: Table) -> list[int]:
    """A pattern that fits the cells often fits their spread, or their temperatures, as well."""
    headings = table.header.headings
    indices = matched = table.header.candidates.get("voltage", [])
    tests: tuple[Callable[[Heading], object], ...] = (
        lambda heading: not heading.is_summary,
        lambda heading: not (heading.names_balancing or heading.fit("temperature")),
        lambda heading: heading.numbers,
        lambda heading: heading.is_numbered_cell,
    )
    for test in tests:
        if len(passed := [index for index in indices if test(headings[index])]) > 1:
            indices = passed
    if others := [repr(headings[index].text) for index in matched if index not in indices]:
        table.notes.append(f"left out {len(others)} column(s) of no one cell, such as {others[0]}")
    return indices


def _best_of(table: Table, indices: list[int]) -> int:
    """Of the columns about one cell, the one that most plainly says "voltage"."""

    def merit(index: int) -> tuple[bool, bool, int]:
        heading = table.header.headings[index]
        return index in table.joined, heading.fit("voltage") != Fit.NUMBERED, -len(heading.words)

    best, *others = sorted(indices, key=merit, reverse=True)
    if others and best in table.joined and merit(others[0]) == merit(best):
        first, second = table.at(best, "voltage"), table.at(others[0], "voltage")
        if first.cells != second.cells:
            raise InputError(
                f"both {first} and {second} could be the voltage of one cell; "
                "choose with --column voltage=HEADING, where * stands for any cell's number"
            )
    return best


def reads_cells(table: Table, indices: list[int]) -> bool:
    filled = [index for index in indices if index in table.joined][:3]
    usual_v = [typical_v(table, table.at(index, "voltage")) for index in filled]
    return any(1.5 <= volts <= CELL_V[1] for volts in usual_v)


def typical_v(table: Table, column: Column) -> float:
    """0 if the column cannot be read, which is for whoever uses it to report."""
    try:
        return _median(read_volts(replace(table, notes=[]), column))
    except InputError:
        return 0.0


def _median(values: Floats) -> float:
    known = values[values > 0]
    return float(np.quantile(known, 0.5, method="lower")) if known.size else 0.0


def read_volts(table: Table, column: Column) -> Floats:
    numbers = read_numbers(table, column)
    if unit := stated_unit(table, column):
        return unit.convert(numbers)
    # Error codes must not have a say in the unit.
    in_v, in_mv = (((numbers > scale) & (numbers < 5 * scale)).sum() for scale in (1, 1000))
    if in_mv > in_v or (not in_v and _median(numbers) > 1000):
        table.notes.append("voltages with no unit were taken to be in mV (--unit changes that)")
        return numbers / 1000
    return numbers
