"""What the headings of well-known tools mean, where their words alone do not say."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from service.lab.logfiles.headings import Heading
from service.lab.logfiles.options import ReadOptions
from service.lab.logfiles.sheets import Row, Sheet, holds_values
from service.lab.logfiles.units import fold


@dataclass(frozen=True)
class Layout:
    tool: str
    known_by: set[str]  # headings that all of its logs have, in lower case
    meanings: dict[str, str]  # a plain heading for each pattern; an empty one means nothing
    sign: int  # 1 if its positive current usually charges, and -1 if it discharges
    readings: int = 1  # in each row, one after the other

    def explain(self, heading: Heading) -> Heading:
        for pattern, meaning in self.meanings.items():
            if match := re.fullmatch(pattern, fold(heading.text)):
                return replace(Heading.parse(match.expand(meaning)), text=heading.text)
        return heading


LAYOUTS = (
    Layout(
        "LeafSpy",
        {"gids", "pack amps", "cp1"},
        {
            "epoch time": "total time (s)",  # its dates are in the order of the phone's language
            "pack amps": "current (A)",
            r"cp(\d+)": r"cell \1 (mV)",
            r"pack t(\d) c": r"battery temperature \1 (C)",
            r"pack t\d f|.* cp mv|12v .*|soc": "",
        },
        sign=-1,
    ),
    Layout(
        "Orion BMS",
        {"pack voltage", "cell voltage 1", "open cell voltage 1"},
        {
            r"pack (current|amperage.*)": "current (A)",
            "(high|low) temperature": "battery temperature (C)",
            r"open cell voltage \d+": "",
        },
        sign=-1,
    ),
    Layout(
        "Overkill Solar's logger",
        {"loaded reading unix time", "milliseconds"},
        {"loaded reading unix time": "time (s)", "milliseconds": "", "current": "current (A)"},
        sign=1,
        readings=2,
    ),
)


def layout_of(cells: list[str]) -> Layout | None:
    headings = set(map(fold, cells))
    return next((layout for layout in LAYOUTS if layout.known_by <= headings), None)


def unstacked(sheet: Sheet, options: ReadOptions) -> Sheet:
    """A row for each reading, if the tool writes several in one and no later one is asked for."""
    number, cells = next((row for row in sheet.top if not holds_values(row[1])), (0, []))
    if not (layout := layout_of(cells)) or layout.readings == 1:
        return sheet
    fields = len(cells) // layout.readings
    numbers = (int(name) for name in map(str, options.column.values()) if name.isdecimal())
    if max(numbers, default=0) > fields or cells[1:fields] != cells[fields + 1 : 2 * fields]:
        return sheet
    length = layout.readings * sheet.length
    return replace(sheet, rows=partial(_readings, sheet, number, fields), length=length)


def _readings(sheet: Sheet, heading_row: int, fields: int) -> Iterator[Row]:
    for number, cells in sheet.rows():
        for start in range(0, len(cells) if number > heading_row else 1, fields):
            if len(reading := cells[start : start + fields]) == fields or not start:
                yield number, reading
