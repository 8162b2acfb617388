"""The rows below the header, gathered into columns of text."""

import re
from dataclasses import dataclass
from itertools import compress

from service.errors import InputError
from service.logs.header import Header, is_value
from service.logs.headings import Heading
from service.logs.options import ReadOptions
from service.logs.units import Quantity

BLANKS = frozenset(["", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none"])

_REMARK = re.compile(r"\s*(#(?![a-z#])|(totals?|sum|average|mean|min|max)\b)", re.IGNORECASE)


@dataclass(frozen=True)
class Column:
    quantity: Quantity
    index: int
    heading: Heading
    rows: list[int]
    cells: list[str]

    def __str__(self) -> str:
        return repr(self.heading.text) if self.heading.text else f"column {self.index + 1}"

    def error(self, position: int, problem: str) -> InputError:
        value = self.cells[position][:40]
        return InputError(f"row {self.rows[position]}, {self}: {value!r} {problem}")


@dataclass(frozen=True)
class Table:
    header: Header
    options: ReadOptions
    rows: list[int]
    cells: dict[int, list[str]]  # by column index, for the columns that mean something
    notes: list[str]

    def candidates(self, quantity: Quantity) -> list[Column]:
        """The columns that might hold a quantity, the best fit first. Empty ones do not count."""
        return [
            Column(quantity, index, self.header.headings[index], self.rows, self.cells[index])
            for index in self.header.candidates.get(quantity, [])
            if not all(cell.lower() in BLANKS for cell in self.cells[index])
        ]

    def column(self, quantity: Quantity) -> Column | None:
        if not (candidates := self.candidates(quantity)):
            return None
        best, *others = candidates
        fit = best.heading.fit(quantity)
        rivals = [c for c in others if c.heading.fit(quantity) == fit]
        if rival := next((c for c in rivals if c.cells != best.cells), None):
            doubt = f"both {best} and {rival} could be the {quantity}"
            remedy = f"choose with --column {quantity}=HEADING or =NUMBER"
            if quantity != "temperature":  # several probes on one cell are common, and all will do
                raise InputError(f"{doubt}; {remedy}")
            self.notes.append(f"{doubt}, and the first was used; {remedy}")
        return best

    def require(self, quantity: Quantity) -> Column:
        column = self.column(quantity)
        assert column is not None, "read_table keeps only rows that have the needed values"
        return column


def read_table(
    header: Header, needed: tuple[Quantity, ...], options: ReadOptions, notes: list[str]
) -> Table:
    indices = sorted({index for columns in header.candidates.values() for index in columns})
    keys = [header.candidates[quantity][0] for quantity in needed]
    numbers, widths, cells = _gather(header, indices, keys, notes)
    keep = [True] * len(numbers)
    if header.sheet.delimiter and numbers:
        if _is_cut_off(header, widths, cells):
            keep[-1] = False
            notes.append(f"left out row {numbers[-1]}, the last, which is cut off")
        _check_widths(numbers[:-1], widths, reach=max(indices) + 1)
    if gaps := _gaps([cells[key] for key in keys], keep):
        notes.append(f"left out {len(gaps)} row(s) that lack a value, from row {numbers[gaps[0]]}")
        for position in gaps:
            keep[position] = False
    if sum(keep) < 2:
        raise InputError(
            f"has fewer than two rows with values for {', '.join(needed)}; "
            "check the export, or choose other columns with --column"
        )
    kept = {index: list(compress(column, keep)) for index, column in cells.items()}
    return Table(header, options, list(compress(numbers, keep)), kept, notes)


def _gather(
    header: Header, indices: list[int], keys: list[int], notes: list[str]
) -> tuple[list[int], list[int], dict[int, list[str]]]:
    """Each data row's number and width, and the cells of the wanted columns."""
    numbers: list[int] = []
    widths: list[int] = []
    remarks: list[int] = []
    cells: dict[int, list[str]] = {index: [] for index in indices}
    full_width = len(header.headings)
    for number, row in header.sheet.rows():
        if number <= header.last_row or not "".join(row).strip():
            continue
        width = len(row)
        row += [""] * (full_width - width)
        if not is_value(row[keys[0]]) and _is_remark(row, keys):
            remarks.append(number)
            continue
        if width > full_width and header.sheet.delimiter and "".join(row[full_width:]).strip():
            raise InputError(
                f"row {number} has {width} fields under {full_width} headings; mend the row, "
                "or export with semicolons if the numbers have decimal commas"
            )
        numbers.append(number)
        widths.append(width)
        for index, column in cells.items():
            column.append(row[index].strip())
    if remarks:
        notes.append(f"left out {len(remarks)} row(s) of text, from row {remarks[0]}")
    return numbers, widths, cells


def _is_remark(row: list[str], keys: list[int]) -> bool:
    """Comments, repeated headings and summary lines, as opposed to damaged measurements."""
    return bool(_REMARK.match(row[0])) or not any(is_value(row[key]) for key in keys)


def _is_cut_off(header: Header, widths: list[int], cells: dict[int, list[str]]) -> bool:
    """Whether the logger was stopped, or the file copied, part of the way through the last row."""
    if len(widths) < 2:
        return False
    if widths[-1] < min(widths[:-1]):
        return True
    column = cells.get(widths[-1] - 1)
    if not header.sheet.ends_mid_line or column is None:
        return False
    *before, last = (len(re.sub(r"^[^.,]*", "", cell)) for cell in column[-50:])
    lost_decimals = len(before) >= 10 and last < min(before)
    return lost_decimals or column[-1].endswith(tuple(".,+-"))


def _check_widths(numbers: list[int], widths: list[int], reach: int) -> None:
    """A row that lost a field would put its later values into the wrong columns."""
    usual = min(reach, max(widths))
    for number, width in zip(numbers, widths, strict=False):
        if width < usual:
            raise InputError(
                f"row {number} has {width} fields where others have {max(widths)}; "
                "mend or delete it"
            )


def _gaps(columns: list[list[str]], keep: list[bool]) -> list[int]:
    blank = {i for cells in columns for i, cell in enumerate(cells) if cell.lower() in BLANKS}
    return sorted(position for position in blank if keep[position])
