"""Which rows and columns belong to one pack, in a file that holds several or repeats a reading."""

import re
from collections import Counter
from itertools import pairwise

from service.files.errors import InputError
from service.lab.logfiles.headings import Fit, Heading
from service.lab.logfiles.table import Column, Table
from service.lab.logfiles.units import fold
from service.lab.logfiles.voltages import cell_indices, reads_cells

Marks = frozenset[str]  # the words of a heading, each with the number or letter after it: "bms2"

_PACK = re.compile(r"(?:bms|pack|bat|batt|battery|string|bank|rack|set)(?:\d+|[a-h])")
_MOST_PACKS = 64


def one_pack(table: Table) -> Table:
    """The table without the other packs. It takes a flag, or the choice of a current, to choose."""
    table = _rows_of_one(table)
    marks, packs = _packs(table)
    if len(packs) < 2 or _wanted(table) == "all":
        return table
    headings, named = table.header.headings, table.options.column
    tags = frozenset().union(*packs)
    currents = _currents(headings)
    own = {pack: [i for i in currents if marks[i] & tags == pack] for pack in packs}
    if not all(own.values()) and len(currents) == len(packs):
        own = {pack: [index] for pack, index in zip(packs, currents, strict=True)}
    pack = _choose(table, packs, own)
    table.notes.append(
        f"read one of {len(packs)} sets of cells: {headings[packs[pack][0]].text!r} on"
    )
    for quantity, indices in table.header.candidates.items():
        kept = [index for index in indices if marks[index] & tags <= pack]
        if frozenset() in packs:  # what has no mark may then be that pack's
            kept = [index for index in kept if marks[index] & tags == pack] or kept
        if quantity == "current":
            kept = [index for index in indices if index in own[pack]] or kept
        table = table.among(quantity, kept or (indices if quantity in named else []))
    if not own[pack] and currents and "current" not in named:
        table.notes.append("no current is that pack's alone; in parallel it carries only a share")
    return table


def string_of(table: Table) -> list[int]:
    """The columns of the cells in their order, one pack after the other if all are in series."""
    packs = _packs(table)[1] if _wanted(table) == "all" else {}
    tables = [table.among("voltage", indices) for indices in packs.values()] or [table]
    return [index for each in tables for index in cell_indices(each)]


def owner(table: Table, cell: Heading | None) -> Marks:
    """What a table calls its pack, if anything. A meter's own name is not the pack's."""
    if cell is None:
        currents = (_marks(column.heading, is_cell=False) for column in table.candidates("current"))
        return frozenset(filter(_PACK.fullmatch, next(currents, ())))
    named = {fold(column.cells[0]) for column in table.candidates("pack") if _tells_packs(column)}
    return cell.own_words | named | set(filter(_PACK.fullmatch, _marks(cell, bool(cell.numbers))))


def _wanted(table: Table) -> str:
    return _bare(table.options.pack or "")


def _bare(name: str) -> str:
    return re.sub(r"[\W_]", "", fold(name))


def _rows_of_one(table: Table) -> Table:
    told = "pack" in table.options.column
    for column in table.candidates("pack"):
        names = list(dict.fromkeys(filter(None, column.cells)))
        if not 1 < len(names) <= _MOST_PACKS or not (told or _tells_packs(column)):
            continue
        if not (chosen := [name for name in names if _bare(name) == _wanted(table)]):
            raise InputError(
                f"{column} shows that its rows are of {len(names)} packs; choose with --pack, "
                f"one of {', '.join(names)}, or give --column pack=none if they are of one"
            )
        table.notes.append(f"read only the rows in which {column} is {chosen[0]!r}")
        return table.only([cell == chosen[0] for cell in column.cells])
    return table


def _tells_packs(column: Column) -> bool:
    """A bare "Battery" may as well head a state or a charge, but those do not take turns."""
    if column.heading.names_identity:
        return True
    cells = column.cells
    turns = sum(a != b for a, b in pairwise(cells)) > len(cells) / 2
    return turns and not any("." in cell for cell in cells[:100])


def _packs(table: Table) -> tuple[list[Marks], dict[Marks, list[int]]]:
    """Each column's marks, and the columns of each pack's cells by the marks that set it apart."""
    headings = table.header.headings
    given = table.header.candidates.get("voltage", [])
    cells = [i for i, h in enumerate(headings) if h.is_numbered_cell]
    cells = [i for i in cells if headings[i].names_cell] or cells
    if not set(cells) & set(given) or "voltage" in table.options.column:
        cells = sorted({*cells, *(i for i in given if headings[i].numbers)})
    marks = [
        _marks(heading, index in cells) | repeat
        for index, (heading, repeat) in enumerate(zip(headings, _repeats(headings), strict=True))
    ]
    of_cells, of_currents = (
        _differing([marks[i] for i in c]) for c in (cells, _currents(headings))
    )
    tags = of_cells & of_currents
    numbers = [_without_cell_number(headings[index])[1] for index in cells]
    if len(set(numbers)) < len(numbers):  # numbers that run on are those of one string
        tags |= set(filter(_PACK.fullmatch, of_cells))
    packs: dict[Marks, list[int]] = {}
    for index in cells:
        packs.setdefault(marks[index] & tags, []).append(index)
    if len(packs) < 2:
        return marks, {}
    return marks, {
        pack: indices
        for pack, indices in packs.items()
        if len(indices) > 1 and (pack or indices[0] not in given or reads_cells(table, indices))
    }


def _choose(table: Table, packs: dict[Marks, list[int]], own: dict[Marks, list[int]]) -> Marks:
    names = {pack: "".join(sorted(pack)) or "first" for pack in packs}
    candidates, wanted = table.header.candidates, _wanted(table)
    if wanted:
        choices = [
            [pack for pack, name in names.items() if name == wanted],
            [
                pack
                for pack, name in names.items()
                if name.endswith(wanted) or wanted.endswith(name)
            ],
        ]
    else:
        choices = [
            [pack for pack in packs if set(columns[pack]) & set(candidates.get(quantity, []))]
            for quantity, columns in (("voltage", packs), ("current", own))
            if quantity in table.options.column
        ]
    if chosen := next((choice for choice in choices if len(choice) == 1), None):
        return chosen[0]
    headings = table.header.headings
    flags = (
        f"--pack {names[pack]} ({headings[first].text!r} in column {first + 1})"
        for pack, (first, *_) in packs.items()
    )
    raise InputError(
        f"holds {len(packs)} packs, or readings of one; choose with {' or '.join(flags)}, "
        "or give --pack all if they are one string in series"
    )


def _currents(headings: list[Heading]) -> list[int]:
    return [i for i, h in enumerate(headings) if (h.fit("current") or 0) >= Fit.FOREIGN]


def _differing(marks: list[Marks]) -> Marks:
    return frozenset().union(*marks) - frozenset.intersection(*marks) if marks else frozenset()


def _marks(heading: Heading, is_cell: bool) -> Marks:
    words = _without_cell_number(heading)[0] if is_cell else heading.words
    text = " | ".join(" ".join(each) for each in (Heading.parse(heading.above).words, words))
    return frozenset(re.sub(r"(?<=\w) (\d+|[a-h])\b", r"\1", text).split()) - {"|"}


def _without_cell_number(heading: Heading) -> tuple[tuple[str, ...], str]:
    """The cell's number is the first after the word "cell", or else the last."""
    words = heading.words
    numbers = [at for at, word in enumerate(words) if word.isdecimal()]
    after = (at for at in numbers if Heading("", words[:at], "").names_cell)
    at = next(after, numbers[-1])
    return words[:at] + words[at + 1 :], words[at]


def _repeats(headings: list[Heading]) -> list[Marks]:
    """Marks for headings that come again, as they are or with the suffix that a program adds."""
    texts = {heading.text for heading in headings}
    stems = [re.sub(r"[._]\d$", "", heading.text) for heading in headings]
    names = [
        (heading.above, stem if stem in texts else heading.text)
        for stem, heading in zip(stems, headings, strict=True)
    ]
    totals, seen = Counter(names), Counter[tuple[str, str]]()
    marks = []
    for name in names:
        seen[name] += 1
        marks.append(frozenset([f"set{seen[name]}"] if totals[name] > 1 else []))
    return marks
