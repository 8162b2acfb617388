"""Packs drawn to fit the terminal. Every string goes in as Text, so none is read as markup."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rich.console import Console, ConsoleOptions, RenderableType, RenderResult
from rich.styled import Styled
from rich.table import Table
from rich.text import Text

from service.core.safety.faults import Severity
from service.telemetry.state import FaultState, State
from service.telemetry.terminal.packs import Pack
from service.telemetry.terminal.text import (
    activity,
    by_code,
    capacity,
    figures,
    limiting_cells,
    mode,
    number,
    plain,
    stops,
    title,
    troubles,
)

MODE_STYLES = {"balancing": "cyan", "balanced": "green", "paused": "yellow", "fault": "red"}
ALARM_STYLE = "bold reverse red"
FAULT_STYLES = {Severity.WARNING: "yellow", Severity.FAULT: "red", Severity.ALARM: "bold red"}
SHORTEST_SPAN_PCT = 20.0  # a balanced pack must look level, not magnified
STRIP_CELLS = 12  # in a group
SHOWN_CODES, WRAPPED_ROWS = 3, 3
FIGURES_WIDTH = 63


@dataclass(frozen=True)
class View:
    """One pack in detail, or several in a row each."""

    packs: Sequence[Pack]
    notes: Sequence[str] = ()

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        rows = console.height - len(self.notes) - 1
        if len(self.packs) == 1:
            yield from _detail(self.packs[0], rows, console, options)
        elif self.packs:
            yield from _overview(self.packs, rows)
        for note in self.notes:
            yield Text(plain(note))


def _row(*parts: str | tuple[str, str] | Text) -> Text:
    return Text.assemble(*parts, no_wrap=True, overflow="crop")


def _status(pack: Pack) -> tuple[str, str]:
    if pack.trouble or pack.state is None:
        return f"{pack.trouble}", ALARM_STYLE
    return mode(pack.state), f"bold {MODE_STYLES.get(pack.state.mode, '')}"


def _overview(packs: Sequence[Pack], rows: int) -> Iterator[RenderableType]:
    shown = packs if len(packs) <= rows else sorted(packs, key=_calm)[: max(rows - 1, 1)]
    names = [plain(pack.name[:64]) for pack in shown]
    width = max(map(len, names))
    for name, pack in zip(names, shown, strict=True):
        (status, style), state = _status(pack), pack.state
        facts = _facts(state) if state else ""
        facts_style = "dim" if pack.trouble else ""
        yield _row((f"{name:{width}}  ", "bold"), (f"{status:9}", style), " ", (facts, facts_style))
    if len(shown) < len(packs):
        yield _row(f"and {len(packs) - len(shown)} more; use --pack, or a taller window")


def _facts(state: State) -> str:
    # A narrow window cuts the end off, and that must not be the faults.
    facts = f"{len(state.soc_pct):3} cells", troubles(state), figures(state), activity(state)
    return "  ".join(filter(None, facts))


def _calm(pack: Pack) -> int:
    """Packs that are lost or stopped come first, then those with warnings."""
    if pack.trouble or pack.state is None or stops(pack.state):
        return 0
    return 1 if pack.state.faults else 2


def _detail(
    pack: Pack, rows: int, console: Console, options: ConsoleOptions
) -> Iterator[RenderableType]:
    yield _row((plain(pack.name), "bold"), "  ", _status(pack))
    if (state := pack.state) is None:
        return
    current = number(state.current_a, "+.2f", " A")
    strategy = "" if state.watching else f", {plain(state.strategy)}"
    head = [
        _row(f"{figures(state)}, pack current {current}{strategy}"),
        *map(_row, filter(None, (capacity(state), limiting_cells(state)))),
        *[_row(plain(state.learning))] * (state.cell_model != "file"),
        _row(activity(state)),
        *_faults(by_code(state), console, options),
    ]
    for part in (*head, *_cells(state, rows - len(head) - 2, options)):
        yield Styled(part, "dim not bold default") if pack.trouble else part


def _faults(
    groups: list[list[FaultState]], console: Console, options: ConsoleOptions
) -> Iterator[Text]:
    for index, faults in enumerate(groups[:SHOWN_CODES]):
        style = FAULT_STYLES[faults[0].severity]
        seen = f"{title(faults)}: {'; '.join(fault.detail for fault in faults)}"
        for words in seen, faults[0].remedy:
            text = Text(plain(words))
            # There is room to wrap only the gravest.
            for part in [text] if index else text.wrap(console, options.max_width)[:WRAPPED_ROWS]:
                yield _row((part.plain, style))
    if others := groups[SHOWN_CODES:]:
        yield _row(f"also {', '.join(map(title, others))}")


def _cells(state: State, rows: int, options: ConsoleOptions) -> Iterator[RenderableType]:
    """A row for each cell if they fit; else a strip of all, and rows for those furthest out."""
    heights = _heights(state.soc_pct)
    shown = list(range(len(heights)))
    if len(shown) > rows:
        strips = list(_strips(state, heights, options))
        yield from strips
        ranked = sorted(shown, key=lambda cell: -1 if (h := heights[cell]) is None else h)
        each = min(max((rows - len(strips)) // 2, 1), len(ranked) // 2)
        shown = (ranked[:each] + ranked[len(ranked) - each :])[::-1]
    yield _table(state, shown, heights, options)


def _heights(soc_pct: Sequence[float | None]) -> list[float | None]:
    """From 0 to 1, on a scale centred on the pack."""
    known = [soc for soc in soc_pct if soc is not None and math.isfinite(soc)] or [0.0]
    middle = (min(known) + max(known)) / 2
    span = max(SHORTEST_SPAN_PCT, 1.1 * (max(known) - min(known)))
    return [0.5 + (soc - middle) / span if soc in known else None for soc in soc_pct]


def _flow_style(balance_a: float | None) -> str:
    return "blue" if not balance_a else "green" if balance_a > 0 else "yellow"


def _strips(state: State, heights: list[float | None], options: ConsoleOptions) -> Iterator[Text]:
    marks = "_.-=+*#@" if options.ascii_only else "▁▂▃▄▅▆▇█"
    across = STRIP_CELLS * max(1, (options.max_width - 8) // (STRIP_CELLS + 1))
    for first in range(0, len(heights), across):
        cells = range(first, min(first + across, len(heights)))
        strip = _row(f"{first + 1:3}-{cells.stop:<3}")
        for cell in cells:
            height = heights[cell]
            mark = "?" if height is None else marks[int(height * len(marks)) % len(marks)]
            strip.append(" " * (cell % STRIP_CELLS == 0) + mark, _flow_style(state.balance_a[cell]))
        yield strip


def _table(
    state: State, cells: list[int], heights: list[float | None], options: ConsoleOptions
) -> Table:
    table = Table(box=None, pad_edge=False, padding=(0, 0, 0, 2), header_style="underline")
    for heading in ("cell", "SOC %", "sigma", "V", "temp C", "balance A", "health %"):
        table.add_column(heading, justify="right", no_wrap=True, overflow="crop")
    width = min(max(options.max_width - FIGURES_WIDTH, 0), 80)
    table.add_column(width=width, no_wrap=True, overflow="crop")
    marked = {fault.cell: FAULT_STYLES[fault.severity] for fault in reversed(state.faults)}
    health = dict(enumerate(zip(state.health_pct, state.health_sigma_pct, strict=False)))
    within = "+-" if options.ascii_only else "±"
    for cell in cells:
        health_pct, sigma_pct = health.get(cell, (None, None))
        balance_a = state.balance_a[cell]
        bar = ("#" if options.ascii_only else "━") * round((heights[cell] or 0) * width)
        table.add_row(
            Text(f"!{cell + 1}", marked[cell + 1]) if cell + 1 in marked else str(cell + 1),
            number(state.soc_pct[cell], ".2f"),
            number(state.soc_sigma_pct[cell], ".2f"),
            number(state.cell_v[cell], ".4f"),
            number(state.temperature_c[cell], ".1f"),
            "" if balance_a == 0 else number(balance_a, "+.2f"),
            number(health_pct, ".0f", f" {within}{number(sigma_pct, '4.1f')}"),
            Text(bar, _flow_style(balance_a)),
        )
    return table
