"""A comparison as rows of text, which the terminal and the report both show."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev

from rich.console import Console
from rich.table import Table
from rich.text import Text

from sim.comparison.delivery import SETTLING, loss_pct, settled_pct
from sim.comparison.runs import Comparison
from sim.runs.rig import Result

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
    return _by_delivery(comparison) if comparison.cycling else _by_time(comparison)


def _by_delivery(comparison: Comparison) -> Summary:
    scenario, bounds_pct = comparison.scenario, comparison.bounds_pct
    runs = [entry.results for entry in comparison.entries]
    # The bound's row comes first.
    given = [bounds_pct or [[]], *([r.discharges_pct for r in results] for results in runs)]
    largest = [fmean(map(max, seeds)) if all(seeds) else None for seeds in given]
    losses_wh = [fmean(r.loss_wh for r in results) for results in runs]

    def shown(value: float | None, decimals: int = 1) -> str:
        return "-" if value is None else f"{value:.{decimals}f}"

    columns = {
        ("delivered", "%"): [shown(settled_pct(seeds)) for seeds in given],
        ("largest", "%"): [shown(value) for value in largest],
        ("discharges", ""): ["", *(str(min(map(len, seeds))) for seeds in given[1:])],
        ("loss", "Wh"): ["", *map(_formatter(losses_wh, 3), losses_wh)],
        ("loss", "%"): ["", *(shown(loss_pct(results), 2) for results in runs)],
        ("switch", "ops"): ["", *map(_switchings, runs)],
    }
    setting = (
        f"{scenario.monitor.cells} cells, {scenario.equalizer.circuit}, "
        f"cycled for {scenario.duration_s:,g} s"
    )
    if (factor := scenario.pack.time_compression) != 1:
        setting += f"; times and energies are compressed {factor:g} times"
    return _summary(comparison, setting, columns, _delivery_legend(comparison))


def _by_time(comparison: Comparison) -> Summary:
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
        ("switch", "ops"): ["", *map(_switchings, runs)],
        ("gained", "Ah"): column("usable_gain_ah", fmean, 3),
    }
    setting = (
        f"{scenario.monitor.cells} cells, {scenario.equalizer.circuit}, "
        f"{'under load' if scenario.load else 'at rest'}; "
        f"SOC gap from {runs[0][0].initial_gap_pct:.2f} to a target of {target_pct:g} %"
    )
    return _summary(comparison, setting, columns, _time_legend(comparison))


def _summary(
    comparison: Comparison, setting: str, columns: dict[tuple[str, str], list[str]], legend: str
) -> Summary:
    bound, *lines = map(list, zip(*columns.values(), strict=True))
    rows = [
        Row(entry.strategy, cells, list(_notes(comparison, entry.results)))
        for entry, cells in zip(comparison.entries, lines, strict=True)
    ]
    return Summary(setting, list(columns), Row("bound", bound, []), rows, legend)


def _switchings(results: Sequence[Result]) -> str:
    return f"{fmean(r.switch_operations for r in results):,.0f}"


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


def _notes(comparison: Comparison, results: Sequence[Result]) -> Iterator[Note]:
    def among(some: Sequence[Result]) -> str:
        return f" ({len(some)} of {len(results)} seeds)" if len(results) > 1 else ""

    scenario, racing = comparison.scenario, [] if comparison.cycling else results
    target_pct, limits, wider = (
        scenario.balancing.target_gap_pct,
        scenario.limits,
        scenario.widened_limits,
    )
    if late := [r for r in racing if not r.balanced]:
        yield Note("!", "not balanced", f"given up after {scenario.duration_s:,g} s{among(late)}")
    wide_pct = target_pct + GAP_STEP_PCT / 2
    if short := [r for r in racing if r.balanced and r.final_gap_pct > wide_pct]:
        gap_pct = max(r.final_gap_pct for r in short)
        yield Note("~", "above target", f"stopped at a true gap of {gap_pct:.2f} %{among(short)}")
    if faulty := [r for r in results if r.faults]:
        codes = dict.fromkeys(str(fault["code"]) for r in faulty for fault in r.faults)
        mild = all(fault.get("severity") == "warning" for r in faulty for fault in r.faults)
        yield Note(
            "#", "warnings" if mild else "faults", f"raised {', '.join(codes)}{among(faulty)}"
        )
    if wider and results[0].widened_limits:
        allowed = f"+{wider.charge_a:g}/-{wider.discharge_a:g} A"
        usual = f"+{limits.charge_a:g}/-{limits.discharge_a:g} A"
        yield Note("*", "widened limits", f"allowed {allowed} in place of {usual}")


def _delivery_legend(comparison: Comparison) -> str:
    parts = [
        f"Delivered is the mean discharge after the first {SETTLING} (of all, in a shorter run), "
        "in per cent of the mean real capacity. Loss in % is of the energy delivered.",
        "No strategy can pass the bound, which starts every discharge with full cells and loses "
        "nothing in the equalizer."
        if comparison.bounds_pct
        else "There is no bound for this load.",
    ]
    if not all(r.discharges_pct for entry in comparison.entries for r in entry.results):
        parts.append("A run ended before its first discharge did; give a longer --duration.")
    if comparison.seeds > 1:
        parts.append(f"Figures are means over {comparison.seeds} seeds; discharges is the fewest.")
    return " ".join(parts)


def _time_legend(comparison: Comparison) -> str:
    parts = [
        "No schedule reaches the target on this circuit, so there is no bound."
        if comparison.bound_s is None
        else "The bound is the least time on the ideal model, which has no current limit or "
        "pauses; ratio is time over bound.",
        "Gap is the true final one, peak the largest cell current, gained the usable capacity.",
    ]
    if comparison.scenario.cycles:
        parts.append("To compare the charge that this pack delivers, give --duration.")
    if comparison.seeds > 1:
        parts.append(
            f"Over {comparison.seeds} seeds, gap and peak are the worst, sd is the standard "
            "deviation of time, and the rest are means."
        )
    return " ".join(parts)
