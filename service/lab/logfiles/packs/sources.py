"""The tables that hold something of a pack's log, among the files and sheets that were given."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, tee
from pathlib import Path

from service.files.errors import InputError
from service.lab.logfiles.header import Header, MissingColumns, find_header
from service.lab.logfiles.headings import Heading
from service.lab.logfiles.opening import plain_sheets
from service.lab.logfiles.options import ReadOptions
from service.lab.logfiles.sheets import Sheet
from service.lab.logfiles.units import UNITS, Quantity

# A row that names more is the likelier row of headings.
_NEEDS: tuple[tuple[Quantity, ...], ...] = (
    ("time", "current", "voltage"),
    ("time", "current"),
    ("time", "voltage"),
    ("time",),
)
_USEFUL = {"current", "voltage", "temperature", "balancing"}
_FEWEST_UNNAMED = 3  # cells, for their columns to be known by their numbers and values alone


def headers_in(path: Path, options: ReadOptions, notes: list[str], alone: bool) -> Iterator[Header]:
    """That of a text file, or of each sheet of a workbook that has a time and a measurement."""
    sheets = plain_sheets(path, options, notes)
    if (first := next(sheets, None)) is None:
        raise InputError("has no columns; export it as CSV or .xlsx")
    sheets = chain([first], sheets)
    failures: list[MissingColumns] = []
    tables = [sheets] if first.delimiter else [iter([sheet]) for sheet in sheets]
    for table in tables:
        try:
            header = _header(table, path.name.partition(".")[0], options)
            if not (alone and len(tables) == 1) and _is_misnamed(header):
                others = options.model_copy(update={"column": options.column | {"current": "none"}})
                header = _header([header.sheet], "", others)
            yield header
        except MissingColumns as failure:
            failures.append(failure)
    if len(failures) == len(tables):
        raise max(failures, key=lambda failure: "--column" in str(failure))


def _header(sheets: Iterable[Sheet], file: str, options: ReadOptions) -> Header:
    failures = []
    for needed, each in zip(_NEEDS, tee(sheets, len(_NEEDS)), strict=True):
        try:
            header = find_header(each, needed, options)
        except MissingColumns as failure:
            failures.append(failure)
            continue
        header = _with_unnamed(_named_by(header, header.sheet.name or file, options), options)
        if header.candidates.keys() & _USEFUL:
            return header
    raise failures[0]


def _is_misnamed(header: Header) -> bool:
    """Whether the number of the current's column must be meant for another file or sheet."""
    named = (header.headings[index] for index in header.candidates.get("current", [])[:1])
    return any(not h.fit("current") and (h.is_numbered_cell or h.fit("temperature")) for h in named)


def _named_by(header: Header, name: str, options: ReadOptions) -> Header:
    """A lone column of values holds whatever its sheet or file is named after."""
    if len(header.headings) != 2 or header.headings[1].words != ("value",):
        return header
    named = Heading.parse(name, header.headings[1].stated_unit)
    quantities: tuple[Quantity, ...] = ("current", "voltage", "temperature", "balancing")
    found = {q: [1] for q in quantities if q not in options.column and named.fit(q)}
    headings = [header.headings[0], named]
    return replace(header, headings=headings, candidates=header.candidates | found)


def _with_unnamed(header: Header, options: ReadOptions) -> Header:
    """With no word for the cells, a numbered series such as CP1 to CP96 may be they."""
    headings, candidates = header.headings, dict(header.candidates)
    if "voltage" not in options.column and sum(h.is_numbered_cell for h in headings) < 2:
        taken = set(chain.from_iterable(candidates.values()))
        families: dict[tuple[str, ...], list[int]] = {}
        for index, heading in enumerate(headings):
            plain = heading.numbers and len(heading.own_words) == 1 and index not in taken
            if plain and heading.stated_unit in ("", *UNITS["voltage"]):
                families.setdefault(heading.wording, []).append(index)
        if more := [i for each in families.values() if len(each) >= _FEWEST_UNNAMED for i in each]:
            candidates["voltage"] = candidates.get("voltage", []) + more
    return replace(header, candidates=candidates)
