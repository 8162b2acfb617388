"""A comparison as rows of text, which the terminal and the report both show."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev

from rich.console import Console
from rich.table import Table
from rich.text import Text

from sim.comparison.runs import Comparison
from sim.runner import Result
from sim.scenario import Scenario

WIDTH = 80
GAP_STEP_PCT = 0.01  # as the table prints it


@dataclass(frozen=True)
class Note:
    mark: str
    label: str
    detail: str


@dataclass(frozen=True)
class Row:
    name: str
    cells: list[str]
    notes: list[Note]


@dataclass(frozen=True)
class Summary:
    setting: str
    headings: list[tuple[str, str]]  # of the cells: a name and a unit
    bound: Row
    rows: list[Row]
    legend: str


def summarise(comparison: Comparison) -> Summary:
    scenario, bound_s, seeds = comparison.scenario, comparison.bound_s, comparison.seeds
    target_pct = scenario.balancing.target_gap_pct
    runs = [entry.results for entry in comparison.entries]
    times_s = [fmean(r.time_s for r in results) for results in runs]
    seconds = _formatter([*times_s, bound_s or 0], 3)

    def column(key: str, over_seeds: Callable[[list[float]], float], digits: int) -> list[str]:
        values = [over_seeds([getattr(r, key) for r in results]) for results in runs]
        return ["", *map(_formatter(values, digits), values)]

    # The bound's row comes first.
    times = ["none" if bound_s is None else seconds(bound_s)]
    ratios = ["1.00" if bound_s else "-"]
    spreads = [""]
    for results, time_s in zip(runs, times_s, strict=True):
        balanced = all(r.balanced for r in results)
        times.append(("" if balanced else ">") + seconds(time_s))
        ratios.append(f"{time_s / bound_s:.2f}" if balanced and bound_s else "-")
        spreads.append(seconds(stdev(r.time_s for r in results)) if balanced and seeds > 1 else "-")
    gaps_pct = [target_pct, *(max(r.final_gap_pct for r in results) for results in runs)]
    columns = {
        ("time", "s"): times,
        **({("sd", "s"): spreads} if seeds > 1 else {}),
        ("ratio", ""): ratios,
        ("loss", "Wh"): column("loss_wh", fmean, 3),
        ("gap", "%"): [f"{gap_pct:.2f}" for gap_pct in gaps_pct],
        ("peak", "A"): column("peak_cell_current_a", max, 3),
        ("switch", "ops"): ["", *(f"{fmean(r.switch_operations for r in s):,.0f}" for s in runs)],
        ("gained", "Ah"): column("usable_gain_ah", fmean, 3),
    }
    bound, *lines = map(list, zip(*columns.values(), strict=True))
    rows = [
        Row(results[0].strategy, cells, list(_notes(scenario, results)))
        for results, cells in zip(runs, lines, strict=True)
    ]
    setting = (
        f"{scenario.monitor.cells} cells, {scenario.equalizer.circuit}, "
        f"{'under load' if scenario.load else 'at rest'}; "
        f"SOC gap from {runs[0][0].initial_gap_pct:.2f} to a target of {target_pct:g} %"
    )
    return Summary(setting, list(columns), Row("bound", bound, []), rows, _legend(comparison))


def print_table(comparison: Comparison) -> None:
    summary, scenario = summarise(comparison), comparison.scenario
    table = Table(box=None, pad_edge=False)
    table.add_column("strategy")
    for name, unit in summary.headings:
        table.add_column(f"{name}\n{unit}" if unit else name, justify="right")
    table.add_row(summary.bound.name, *summary.bound.cells, style="dim")
    for row in summary.rows:
        marks = "".join(note.mark for note in row.notes)
        table.add_row(f"{row.name} {marks}".strip(), *row.cells, style="yellow" if marks else None)

    # Wider than any table: a narrow terminal may fold a line, but no digit is ever cut off.
    console = Console(width=2 * WIDTH, highlight=False)
    console.print(_wrapped(f"{scenario.pack.name}: {scenario.description}".rstrip(": ")))
    console.print(_wrapped(summary.setting), "", table, "", sep="\n")
    for row in summary.rows:
        for note in row.notes:
            console.print(_wrapped(f"{note.mark} {row.name}: {note.label}, {note.detail}", "  "))
    console.print(_wrapped(summary.legend), style="dim")


def _wrapped(text: str, indent: str = "") -> Text:
    """A description may hold markup or escape codes, which must not act."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    return Text(textwrap.fill(printable, WIDTH, subsequent_indent=indent, break_on_hyphens=False))


def _formatter(values: Sequence[float], digits: int) -> Callable[[float], str]:
    """A column shares its decimals, which give its largest value this many digits."""
    largest = max(map(abs, values)) or 1.0
    decimals = min(max(digits - 1 - math.floor(math.log10(largest)), 0), 4)
    return lambda value: f"{value:z,.{decimals}f}"


def _notes(scenario: Scenario, results: Sequence[Result]) -> Iterator[Note]:
    def among(some: Sequence[Result]) -> str:
        return f" ({len(some)} of {len(results)} seeds)" if len(results) > 1 else ""

    target_pct, limits, wider = (
        scenario.balancing.target_gap_pct,
        scenario.limits,
        scenario.widened_limits,
    )
    if late := [r for r in results if not r.balanced]:
        yield Note("!", "not balanced", f"given up after {scenario.duration_s:,g} s{among(late)}")
    wide_pct = target_pct + GAP_STEP_PCT / 2
    if short := [r for r in results if r.balanced and r.final_gap_pct > wide_pct]:
        gap_pct = max(r.final_gap_pct for r in short)
        yield Note("~", "above target", f"stopped at a true gap of {gap_pct:.2f} %{among(short)}")
    if faulty := [r for r in results if r.faults]:
        codes = dict.fromkeys(str(fault["code"]) for r in faulty for fault in r.faults)
        yield Note("#", "faults", f"raised {', '.join(codes)}{among(faulty)}")
    if wider and results[0].widened_limits:
        allowed = f"+{wider.charge_a:g}/-{wider.discharge_a:g} A"
        usual = f"+{limits.charge_a:g}/-{limits.discharge_a:g} A"
        yield Note("*", "widened limits", f"allowed {allowed} in place of {usual}")


def _legend(comparison: Comparison) -> str:
    parts = [
        "No schedule reaches the target on this circuit, so there is no bound."
        if comparison.bound_s is None
        else "The bound is the least time on the ideal model, which has no current limit or "
        "pauses; ratio is time over bound.",
        "Gap is the true final one, peak the largest cell current, gained the usable capacity.",
    ]
    if comparison.seeds > 1:
        parts.append(
            f"Over {comparison.seeds} seeds, gap and peak are the worst, sd is the standard "
            "deviation of time, and the rest are means."
        )
    return " ".join(parts)
