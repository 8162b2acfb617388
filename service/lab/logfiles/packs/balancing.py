"""What a BMS's own columns say of its balancing: flags, masks, a state or a current."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from drivers.arrays import Floats
from service.files.errors import InputError
from service.lab.logfiles.headings import Heading
from service.lab.logfiles.numerals import read_numbers
from service.lab.logfiles.packs.series import Key
from service.lab.logfiles.sheets import BLANKS
from service.lab.logfiles.states import direction
from service.lab.logfiles.table import Column, Table
from service.lab.logfiles.units import UNITS, fold
from service.lab.logfiles.values import stated_unit

Found = Iterator[tuple[Key, NDArray[np.floating]]]  # NaN where blank

_ON = re.compile(r"on|true|yes|y|x|active|balancing|bleeding|running|ein|an|ja|开启?")
_OFF = re.compile(r"off|false|no|n|inactive|idle|disabled|standby|stopped|aus|nein|关闭?")
_CURRENT = frozenset({"current", "curr", "cur", "balcur", "balcurr", "i"})
_MASK = frozenset({"mask", "bitmask", "bits", "bitmap", "bitfield", "flags"})
_MOST_A = 15.0  # a larger number with no unit is in mA
_MOST_CELLS = 256
_WORD_BITS = 16


def read_balancing(table: Table) -> Found:
    families: dict[tuple[str, ...], list[int]] = {}
    for index in sorted(column.index for column in table.candidates("balancing")):
        words = table.header.headings[index].wording
        halves = {"low", "high", "lo", "hi", "l", "h"}
        families.setdefault(tuple(w for w in words if w not in halves), []).append(index)
    for indices in families.values():
        try:
            yield from list(_family(table, indices))
        except InputError as error:
            if "balancing" in table.options.column:
                raise
            table.notes.append(f"left out the BMS's balancing: {error}")


def _family(table: Table, indices: list[int]) -> Found:
    """Columns that are worded alike: one for each cell, the words of one mask, or just one."""
    headings = [table.header.headings[index] for index in indices]
    first = headings[0]
    is_current = bool(first.unit("current") in UNITS["current"] or _CURRENT & set(first.words))
    columns = (table.at(index, "current" if is_current else "balancing") for index in indices)
    numbered = len({heading.numbers for heading in headings}) == len(indices) and first.numbers
    of_one_cell = "cell" in first.words and first.words.index("cell") < len(first.words) - 1
    each = numbered and (len(indices) > 2 or (of_one_cell and len(indices) > 1))
    if is_current:
        levels = [_amperes(table, column) for column in columns]
        yield ("balance_a", ()), reduce(np.fmax, map(np.abs, levels))
        yield from _flags(headings, levels) if each else ()
    elif each and not _MASK & set(first.words):
        yield from _flags(headings, [np.sign(_levels(c)).astype(np.float16) for c in columns])
    else:
        yield from _masks(sorted(columns, key=lambda c: bool({"high", "hi"} & {*c.heading.words})))


def _amperes(table: Table, column: Column) -> Floats:
    numbers = read_numbers(table, column)
    # --unit current is about the pack's.
    plain = replace(table, options=table.options.model_copy(update={"unit": {}}), notes=[])
    if unit := stated_unit(plain, column):
        return unit.convert(numbers)
    return numbers / 1000 if (np.abs(numbers) > _MOST_A).any() else numbers


def _flags(headings: list[Heading], levels: Sequence[NDArray[np.floating]]) -> Found:
    """Columns that are never negative tell of resistors, which can only take charge."""
    sign = 1 if any((each < 0).any() for each in levels) else -1
    for heading, each in zip(headings, levels, strict=True):
        yield ("flag", heading.numbers), (sign * np.sign(each)).astype(np.float16)


def _levels(column: Column) -> Floats:
    meanings = {}
    for cell in dict.fromkeys(column.cells):
        text = fold(cell)
        if text in BLANKS:
            meanings[cell] = np.nan
        elif _ON.fullmatch(text) or _OFF.fullmatch(text):
            meanings[cell] = float(bool(_ON.fullmatch(text)))
        elif way := direction(text):
            meanings[cell] = way
        elif re.fullmatch(r"[+-]?\d{1,15}([.,]\d+)?", text):
            meanings[cell] = float(text.replace(",", "."))
        else:
            raise column.error(column.cells.index(cell), "is neither on, off nor a number")
    return np.array([meanings[cell] for cell in column.cells])


def _masks(columns: list[Column]) -> Found:
    written = [{cell for cell in column.cells if cell.lower() not in BLANKS} for column in columns]
    if not (texts := set().union(*written)):
        return
    lengths = set(map(len, texts))
    if len(columns) == len(lengths) == 1 and min(lengths) > 3 and set("".join(texts)) <= {"0", "1"}:
        for place in range(min(*lengths, _MOST_CELLS)):
            yield ("digit", (place,)), _marked(columns[0], {t for t in texts if t[place] == "1"})
        return
    masks = _numbers(columns[0], texts)
    if masks is None:
        on = np.fmax.reduce([np.abs(_levels(column)) for column in columns])
        yield ("balancer", ()), np.sign(on)
        return
    widest = max(masks.values()).bit_length()
    width = widest if len(columns) == 1 else _WORD_BITS * max(1, math.ceil(widest / _WORD_BITS))
    for word, column in enumerate(columns):
        for bit in range(min(max(width, 1), _MOST_CELLS)):
            marked = {text for text, mask in masks.items() if mask >> bit & 1}
            yield ("bit", (word * width + bit,)), _marked(column, marked)


def _numbers(column: Column, texts: set[str]) -> dict[str, int] | None:
    """Each text as a mask whose lowest bit is the first cell; None if they are only states."""
    words = set(column.heading.words)

    def all_are(pattern: str) -> bool:
        return all(re.fullmatch(pattern, text, re.IGNORECASE) for text in texts)

    whole = all_are(r"\d{1,80}(\.0+)?")
    if not whole and all_are(r"0|0x[\da-f]+|0b[01]+"):
        return {text: int(text, 0) for text in texts}
    padded = any(re.match(r"0\w", text) for text in texts)
    if all_are(r"[\da-f]+") and (padded or not whole or "hex" in words):
        return {text: int(text, 16) for text in texts}
    names_one = "cell" in words and not words & {*_MASK, "status", "state"}
    if (names_one or not whole) and all_are(r"\[?(\d{1,3}([ ,;|]+\d{1,3})*)?\]?"):
        lists = {text: {int(cell) for cell in re.findall(r"\d+", text)} for text in texts}
        if max(map(len, lists.values())) > 1 or 2 < max(set().union({0}, *lists.values())) <= 32:
            return {text: sum(1 << cell for cell in cells) >> 1 for text, cells in lists.items()}
    if not whole:
        return None
    masks = {text: int(text.partition(".")[0]) for text in texts}
    return masks if words & _MASK or max(masks.values()) > 2 else None


def _marked(column: Column, texts: set[str]) -> NDArray[np.float16]:
    meanings = {cell: -float(cell in texts) if cell else np.nan for cell in set(column.cells)}
    return np.fromiter(map(meanings.__getitem__, column.cells), np.float16, len(column.cells))
