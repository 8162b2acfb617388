"""The rows below the header, gathered into columns of text."""

import re
import zlib
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain, compress, islice, repeat
from typing import Self

from service.files.errors import InputError
from service.lab.logfiles.header import Header
from service.lab.logfiles.headings import Heading
from service.lab.logfiles.limits import check_size
from service.lab.logfiles.options import DecimalMark, ReadOptions
from service.lab.logfiles.sheets import BLANKS, is_value
from service.lab.logfiles.units import Quantity

_REMARK = re.compile(r"\s*(#(?![a-z#])|(totals?|sum|average|mean|min|max)\b)", re.IGNORECASE)
_CELLS_AT_ONCE = 100_000
_HABIT = 5  # rows of one width, which are then no accident
_JOINT = "\0"  # which no cell contains


@dataclass(frozen=True)
class Column:
    quantity: Quantity
    index: int
    heading: Heading
    rows: Sequence[int]
    unpack: Callable[[], list[str]]

    @cached_property
    def cells(self) -> list[str]:
        return self.unpack()

    def __str__(self) -> str:
        return repr(self.heading.text) if self.heading.text else f"column {self.index + 1}"

    def error(self, position: int, problem: str) -> InputError:
        value = self.cells[position][:40]
        return InputError(f"row {self.rows[position]}, {self}: {value!r} {problem}")


@dataclass(frozen=True)
class Table:
    """Each column is kept packed, as a string for every cell would take thirty times the memory."""

    header: Header
    options: ReadOptions
    numbers: Sequence[int]  # of every row that was gathered
    keep: list[bool]
    joined: dict[
        int, list[bytes]
    ]  # by column index, for those that mean something and are not empty
    notes: list[str]
    marks: list[DecimalMark | None] = field(default_factory=list)  # the file's, once it is sought

    @cached_property
    def rows(self) -> Sequence[int]:
        return array("i", compress(self.numbers, self.keep))

    def candidates(self, quantity: Quantity) -> Iterator[Column]:
        """The columns that might hold a quantity, the best fit first. Empty ones do not count."""
        for index in self.header.candidates.get(quantity, []):
            if index in self.joined:
                yield self.at(index, quantity)

    def at(self, index: int, quantity: Quantity) -> Column:
        unpack = partial(_unpack, self.joined[index], self.keep)
        return Column(quantity, index, self.header.headings[index], self.rows, unpack)

    def column(self, quantity: Quantity) -> Column | None:
        candidates = self.candidates(quantity)
        if (best := next(candidates, None)) is None:
            return None
        rank, named = best.heading.rank(quantity), quantity in self.options.column
        rivals = (c for c in candidates if named or c.heading.rank(quantity) == rank)
        if rival := next((c for c in rivals if c.cells != best.cells), None):
            doubt = f"both {best} and {rival} could be the {quantity}"
            if str(best) == str(rival):
                doubt += f" (columns {best.index + 1} and {rival.index + 1})"
            remedy = f"choose with --column {quantity}=HEADING or =NUMBER"
            if quantity != "temperature":  # several probes on one cell are common, and all will do
                raise InputError(f"{doubt}; {remedy}")
            self.notes.append(f"{doubt}, and the first was used; {remedy}")
        return best

    def require(self, quantity: Quantity) -> Column:
        column = self.column(quantity)
        assert column is not None, "`having` keeps only rows that have the needed values"
        return column

    def among(self, quantity: Quantity, indices: list[int]) -> Self:
        """The table with only these candidates for a quantity."""
        candidates = self.header.candidates | {quantity: indices}
        return replace(self, header=replace(self.header, candidates=candidates))

    def having(self, *needed: Quantity) -> Self:
        """The table without the rows that lack one of these."""
        whole = [True] * len(self.rows)
        for quantity in needed:
            column = next(self.candidates(quantity), None)
            cells = column.cells if column else [""] * len(whole)
            whole = [w and cell.lower() not in BLANKS for w, cell in zip(whole, cells, strict=True)]
        if sum(whole) < 2:
            raise InputError(
                f"has fewer than two rows with values for {', '.join(needed)}; "
                "check the export, or choose other columns with --column"
            )
        if lacking := whole.count(False):
            first = self.rows[whole.index(False)]
            self.notes.append(f"left out {lacking} row(s) that lack a value, from row {first}")
        return self.only(whole)

    def only(self, wanted: list[bool]) -> Self:
        """The table with only these of its rows."""
        verdicts = iter(wanted)
        return replace(self, keep=[kept and next(verdicts) for kept in self.keep])


def read_table(
    header: Header,
    needed: tuple[Quantity, ...],
    options: ReadOptions,
    notes: list[str],
    show: Callable[[float], None] = lambda _: None,
) -> Table:
    indices = sorted({index for columns in header.candidates.values() for index in columns})
    check_size(rows=header.sheet.length, columns=len(indices))
    keys = [header.candidates[quantity][0] for quantity in needed]
    numbers = array("i")
    widths: list[int] = []
    joined: dict[int, list[bytes]] = {index: [] for index in indices}
    filled: set[int] = set()
    rows = _data_rows(header, keys, indices[-1] + 1, notes)
    while batch := list(islice(rows, _CELLS_AT_ONCE // len(header.headings) + 1)):
        new_numbers, new_widths, cells = zip(*batch, strict=True)
        numbers.extend(new_numbers)
        widths += new_widths
        check_size(rows=len(numbers), columns=len(indices))
        columns = list(zip(*cells, strict=False))
        for index, pieces in joined.items():
            pieces.append(_pack(columns[index]))
            if index not in filled and not {c.strip().lower() for c in columns[index]} <= BLANKS:
                filled.add(index)
        if header.sheet.length:
            show(min(1.0, len(numbers) / header.sheet.length))
    keep = [True] * len(numbers)
    if header.sheet.delimiter and numbers:
        if _is_cut_off(header, widths, joined):
            keep[-1] = False
            notes.append(f"left out row {numbers[-1]}, the last, which is cut off")
        _check_widths(numbers[:-1], widths, reach=indices[-1] + 1)
    return Table(header, options, numbers, keep, {i: joined[i] for i in filled}, notes)


def _pack(cells: Iterable[str]) -> bytes:
    return zlib.compress(_JOINT.join(map(str.strip, cells)).encode(errors="replace"), 1)


def _unpack(pieces: list[bytes], keep: Iterable[bool]) -> list[str]:
    batches = (zlib.decompress(piece).decode().split(_JOINT) for piece in pieces)
    return list(compress(chain.from_iterable(batches), keep))


def _data_rows(
    header: Header, keys: list[int], reach: int, notes: list[str]
) -> Iterator[tuple[int, int, list[str]]]:
    """Each row's number, its width as written, and at least `reach` cells."""
    remarks: list[int] = []
    wider: list[tuple[int, int]] = []
    before: list[str] = []
    full_width = len(header.headings)
    key_texts = [header.headings[key].text for key in keys]
    for number, row in header.sheet.rows():
        if number <= header.last_row or not "".join(row).strip():
            continue
        width = len(row)
        row += [""] * (reach - width)
        if not is_value(row[keys[0]]) and (
            _is_remark(row, keys) or [row[key].strip() for key in keys] == key_texts
        ):
            if row[keys[0]].strip() == key_texts[0]:
                _check_headings(header, number, row[:width])
            remarks.append(number)
            continue
        if width > full_width and header.sheet.delimiter and "".join(row[full_width:]).strip():
            if width != len(before) and _is_shifted(row, before, reach, header.sheet.delimiter):
                raise InputError(
                    f"row {number} has {width} fields under {full_width} headings; mend the row, "
                    "or export with semicolons if the numbers have decimal commas"
                )
            wider = wider or [(number, width - full_width)]
        before = row
        yield number, width, row
    if remarks:
        notes.append(f"left out {len(remarks)} row(s) of text, from row {remarks[0]}")
    for number, extra in wider:
        notes.append(f"left out {extra} field(s) with no heading, from row {number}")


def _check_headings(header: Header, number: int, row: list[str]) -> None:
    """A logger that starts again may write its columns in another order."""
    for index in chain.from_iterable(header.candidates.values()):
        if index < len(row) and row[index].strip() not in ("", header.headings[index].text):
            raise InputError(f"the headings change at row {number}; split the file there")


def _is_shifted(row: list[str], before: list[str], reach: int, delimiter: str) -> bool:
    """Whether a row's extra fields have pushed the columns that are read out of place."""
    if not before:
        return delimiter == "," and not any("." in cell for cell in row)
    last, moved = row[reach - 1], row[min(reach - 1 + len(row) - len(before), len(row) - 1)]
    return _shape(last) != _shape(before[reach - 1]) == _shape(moved)


def _shape(cell: str) -> tuple[bool, int, str]:
    whole, mark, _ = cell.strip(" +-").partition(".")
    return is_value(cell), len(whole), mark


def _is_remark(row: list[str], keys: list[int]) -> bool:
    """Comments, repeated headings and summary lines, as opposed to damaged measurements."""
    return bool(_REMARK.match(row[0])) or not any(is_value(row[key]) for key in keys)


def _is_cut_off(header: Header, widths: list[int], joined: dict[int, list[bytes]]) -> bool:
    """Whether the logger was stopped, or the file copied, part of the way through the last row."""
    if len(widths) < 2:
        return False
    if widths[-1] < min(widths[:-1]):
        return True
    if not header.sheet.ends_mid_line or widths[-1] - 1 not in joined:
        return False
    column = _unpack(joined[widths[-1] - 1][-50:], repeat(True))
    *before, last = (len(re.sub(r"^[^.,]*", "", cell)) for cell in column[-50:])
    lost_decimals = len(before) >= 10 and last < min(before)
    return lost_decimals or column[-1].endswith(tuple(".,+-"))


def _check_widths(numbers: Sequence[int], widths: list[int], reach: int) -> None:
    """A row that lost a field would put its later values into the wrong columns."""
    usual, counts, widest = min(reach, max(widths)), Counter(widths), 0
    for number, width in zip(numbers, widths, strict=False):
        widest = max(widest, width)
        # Rows may grow as the logger learns of more, or end at the last value of their frame.
        habit = counts[width] >= (_HABIT if width == widest else max(_HABIT, len(widths) / 20))
        if width < usual and not habit:
            raise InputError(
                f"row {number} has {width} fields where others have {max(widths)}; "
                "mend or delete it"
            )
