"""A comparison as rows of text, which the terminal and the report both show."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean, stdev

from rich.console import Console
from rich.table import Table
from rich.text import Text

from sim.comparison import scores, words
from sim.comparison.delivery import SETTLING, loss_pct
from sim.comparison.equalizers import described
from sim.comparison.runs import Comparison, Entry
from sim.comparison.settling import MOST_DISCHARGES, SCORED, State, repeating_load
from sim.comparison.words import formatter, lasting
from sim.runs.rig import Result

WIDTH = 80
GAP_STEP_PCT = 0.01  # as the table prints it
SWITCHING = "Switch ops counts the starts of converters or resistors."
STRATEGIES = {
    "none": "the pack left alone",
    "voltage": "the rule of shop balancers: drain the highest cell and feed the lowest",
    "optimal": "the daemon's planner, which is its default",
}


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
    about: str = ""


@dataclass(frozen=True)
class Summary:
    subject: str  # of each row
    setting: str
    headings: list[tuple[str, str]]  # of the cells: a name and a unit
    bound: Row | None
    rows: list[Row]
    legend: str


def summarise(comparison: Comparison) -> Summary:
    if comparison.of_equalizers:
        return _by_equalizer(comparison)
    return _by_delivery(comparison) if comparison.cycling else _by_time(comparison)


def _by_equalizer(comparison: Comparison) -> Summary:
    scored = [scores.score(comparison, entry) for entry in comparison.entries]
    ah, wh, loss_wh = (
        [getattr(score, key, None) for score in scored]
        for key in ("delivered_ah", "delivered_wh", "loss_wh")
    )
    alone_ah = ah[0]
    gains_ah = [None if alone_ah is None or each is None else each - alone_ah for each in ah]
    columns = {
        ("delivered", "Ah"): _column(ah),
        ("delivered", "Wh"): _column(wh),
        ("gain", "Ah"): _column(gains_ah, like=ah),
        ("loss", "Wh"): _column(loss_wh),
        ("settled", "after"): [
            lasting(score.settled_s) if score and score.settled_s else "-" for score in scored
        ],
        ("discharges", "run"): [str(min(map(len, entry.cycles))) for entry in comparison.entries],
    }
    scenario, shape = comparison.scenario, repeating_load(comparison.scenario)
    assert shape
    factor = scenario.pack.time_compression
    setting = (
        f"{scenario.monitor.cells} cells of {factor * scenario.real_cells()[1].mean():.4g} Ah on "
        f"average, charged at {shape.charge_a:g} A to {shape.top_v:g} V and discharged at "
        f"{shape.discharge_a:g} A to {shape.bottom_v:g} V"
    )
    if shape.bottom_soc_pct > 0 or shape.top_soc_pct < 100:
        setting += f", within {shape.bottom_soc_pct:g} to {shape.top_soc_pct:g} % SOC"
    legend = (
        f"Figures are for one cycle, as the mean of the last {SCORED}. Gain is over no equalizer, "
        "and loss is the equalizer's heat. "
    )
    if comparison.until_settled:
        legend += f"Each ran until those were steady, for at most {MOST_DISCHARGES} discharges. "
    legend += " ".join(_caveats(comparison))
    rows = _rows(comparison, [list(line) for line in zip(*columns.values(), strict=True)])
    return Summary("equalizer", setting, list(columns), None, rows, legend.strip())


def _by_delivery(comparison: Comparison) -> Summary:
    scenario, entries = comparison.scenario, comparison.entries
    runs, factor = [entry.results for entry in entries], scenario.pack.time_compression
    scored = [scores.score(comparison, entry) for entry in entries]
    # The bound's row comes first.
    delivered = [scores.bound_pct(comparison), *(s.delivered_pct if s else None for s in scored)]
    given = [comparison.bounds_pct or [[]], *([r.discharges_pct for r in each] for each in runs)]
    largest = [fmean(map(max, seeds)) if all(seeds) else None for seeds in given]

    def shown(value: float | None, decimals: int = 1) -> str:
        return "-" if value is None else f"{value:.{decimals}f}"

    columns = {
        ("delivered", "%"): [shown(value) for value in delivered],
        ("largest", "%"): [shown(value) for value in largest],
        ("discharges", ""): ["", *(str(min(map(len, seeds))) for seeds in given[1:])],
        ("loss", "Wh"): ["", *_column([factor * fmean(r.loss_wh for r in each) for each in runs])],
        ("loss", "%"): ["", *(shown(loss_pct(results), 2) for results in runs)],
        ("switch", "ops"): ["", *map(_switchings, runs)],
    }
    setting = f"{scenario.monitor.cells} cells, cycled for {lasting(factor * scenario.duration_s)}"
    return _summary(comparison, setting, columns, _delivery_legend(comparison))


def _column(values: Sequence[float | None], like: Sequence[float | None] = ()) -> list[str]:
    shown = formatter([value for value in like or values if value is not None], 3)
    return ["-" if value is None else shown(value) for value in values]


def _by_time(comparison: Comparison) -> Summary:
    scenario, seeds = comparison.scenario, comparison.seeds
    target_pct, factor = scenario.balancing.target_gap_pct, scenario.pack.time_compression
    bound_s = comparison.bound_s and factor * comparison.bound_s
    runs = [entry.results for entry in comparison.entries]
    times_s = [factor * fmean(r.time_s for r in results) for results in runs]
    seconds = formatter([*times_s, bound_s or 0], 3)

    def column(key: str, over_seeds: Callable[[list[float]], float], scale: float) -> list[str]:
        values = [scale * over_seeds([getattr(r, key) for r in results]) for results in runs]
        return ["", *_column(values)]

    # The bound's row comes first.
    times = ["none" if bound_s is None else seconds(bound_s)]
    ratios = ["1.00" if bound_s else "-"]
    spreads = [""]
    for results, time_s in zip(runs, times_s, strict=True):
        balanced = all(r.balanced for r in results)
        times.append(("" if balanced else ">") + seconds(time_s))
        ratios.append(f"{time_s / bound_s:.2f}" if balanced and bound_s else "-")
        spread = balanced and seeds > 1
        spreads.append(seconds(stdev(factor * r.time_s for r in results)) if spread else "-")
    gaps_pct = [target_pct, *(max(r.final_gap_pct for r in results) for results in runs)]
    columns = {
        ("time", "s"): times,
        **({("sd", "s"): spreads} if seeds > 1 else {}),
        ("ratio", ""): ratios,
        ("loss", "Wh"): column("loss_wh", fmean, factor),
        ("gap", "%"): [f"{gap_pct:.2f}" for gap_pct in gaps_pct],
        ("peak", "A"): column("peak_cell_current_a", max, 1),
        ("switch", "ops"): ["", *map(_switchings, runs)],
        ("gained", "Ah"): column("usable_gain_ah", fmean, factor),
    }
    setting = (
        f"{scenario.monitor.cells} cells, {'under load' if scenario.load else 'at rest'}; "
        f"SOC gap from {runs[0][0].initial_gap_pct:.2f} to a target of {target_pct:g} %"
    )
    return _summary(comparison, setting, columns, _time_legend(comparison))


def _summary(
    comparison: Comparison, setting: str, columns: dict[tuple[str, str], list[str]], legend: str
) -> Summary:
    bound, *lines = map(list, zip(*columns.values(), strict=True))
    setting += f". The equalizer is {described(comparison.scenario)}"
    rows = _rows(comparison, lines)
    return Summary("strategy", setting, list(columns), Row("bound", bound, []), rows, legend)


def _rows(comparison: Comparison, lines: Sequence[list[str]]) -> list[Row]:
    def about(entry: Entry) -> str:
        strategy = entry.scenario.balancing.strategy
        if comparison.of_equalizers and strategy != "none":
            return described(entry.scenario) + f", under {strategy}" * (strategy != "optimal")
        return STRATEGIES.get(strategy, "a published method; see docs/balancing.md")

    return [
        Row(entry.name, cells, list(_notes(comparison, entry)), about(entry))
        for entry, cells in zip(comparison.entries, lines, strict=True)
    ]


def _switchings(results: Sequence[Result]) -> str:
    return f"{fmean(r.switch_operations for r in results):,.0f}"


def print_table(comparison: Comparison) -> None:
    summary, scenario = summarise(comparison), comparison.scenario
    table = Table(box=None, pad_edge=False)
    table.add_column(summary.subject)
    for name, unit in summary.headings:
        table.add_column(f"{name}\n{unit}" if unit else name, justify="right")
    if summary.bound:
        table.add_row(summary.bound.name, *summary.bound.cells, style="dim")
    for row in summary.rows:
        marks = "".join(note.mark for note in row.notes)
        table.add_row(f"{row.name} {marks}".strip(), *row.cells, style="yellow" if marks else None)

    # Wider than any table: a narrow terminal may fold a line, but no digit is ever cut off.
    console = Console(width=2 * WIDTH, highlight=False)
    console.print(_wrapped(f"{scenario.pack.name}: {scenario.description}".rstrip(": ")))
    console.print(_wrapped(summary.setting), "", sep="\n")
    for leak in words.leaks(comparison):
        console.print(_wrapped(leak), "", sep="\n", style="red")
    if answer := words.answer(comparison):
        console.print(_wrapped(" ".join([answer.headline, *answer.details])), "", sep="\n")
    console.print(table, "", sep="\n")
    for row in summary.rows if comparison.of_equalizers else ():
        console.print(_wrapped(f"{row.name}: {row.about}", "  "))
    for name, why in comparison.unfit.items():
        console.print(_wrapped(f"{name}: left out; {why}", "  "))
    for row in summary.rows:
        for note in row.notes:
            console.print(_wrapped(f"{note.mark} {row.name}: {note.label}, {note.detail}", "  "))
    for finding in words.findings(comparison):
        console.print(_wrapped(finding, "  "))
    console.print(_wrapped(summary.legend), style="dim")


def _wrapped(text: str, indent: str = "") -> Text:
    """A description may hold markup or escape codes, which must not act."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    return Text(textwrap.fill(printable, WIDTH, subsequent_indent=indent, break_on_hyphens=False))


def _notes(comparison: Comparison, entry: Entry) -> Iterator[Note]:
    results = entry.results

    def among(some: Sequence[Result]) -> str:
        return f" ({len(some)} of {len(results)} seeds)" if len(results) > 1 else ""

    scenario, racing = comparison.scenario, [] if comparison.cycling else results
    target_pct, limits, wider = (
        scenario.balancing.target_gap_pct,
        scenario.limits,
        scenario.widened_limits,
    )
    if late := [r for r in racing if not r.balanced]:
        after = lasting(scenario.duration_s * scenario.pack.time_compression)
        yield Note("!", "not balanced", f"given up after {after}{among(late)}")
    score = scores.score(comparison, entry) if comparison.cycling else None
    if score and score.state not in (State.SETTLED, State.WEATHER):
        advice = f"; {_longer(entry)}" * (score.state is not State.FALLING)
        yield Note("!", score.state, f"so this is no settled figure{advice}")
    wide_pct = target_pct + GAP_STEP_PCT / 2
    if short := [r for r in racing if r.balanced and r.final_gap_pct > wide_pct]:
        gap_pct = max(r.final_gap_pct for r in short)
        yield Note("~", "above target", f"stopped at a true gap of {gap_pct:.2f} %{among(short)}")
    if faulty := [(r, own) for r in results if (own := _own_faults(comparison, r))]:
        faults = [fault for _, own in faulty for fault in own]
        codes = ", ".join(dict.fromkeys(map(_named, faults)))
        mild = all(fault.get("severity") == "warning" for fault in faults)
        seeds = among([result for result, _ in faulty])
        yield Note("#", "warnings" if mild else "faults", f"raised {codes}{seeds}")
    if wider and results[0].widened_limits:
        allowed = f"+{wider.charge_a:g}/-{wider.discharge_a:g} A"
        usual = f"+{limits.charge_a:g}/-{limits.discharge_a:g} A"
        yield Note("*", "widened limits", f"allowed {allowed} in place of {usual}")


def _own_faults(comparison: Comparison, result: Result) -> list[dict[str, str | float | None]]:
    """A warning about a cell is no mark against an equalizer."""
    return [
        fault
        for fault in result.faults
        if not (comparison.of_equalizers and fault["cell"] and fault["severity"] == "warning")
    ]


def _named(fault: dict[str, str | float | None]) -> str:
    return f"{fault['code']}" + f" (cell {fault.get('cell')})" * bool(fault.get("cell"))


def _longer(entry: Entry) -> str:
    """In the scenario's own seconds, as the flag takes them."""
    ran_s = max(result.cycles for result in entry.results) * entry.scenario.control.cycle_s
    each_s = ran_s / max(min(map(len, entry.cycles)), 1)
    return f"try --duration {max(2 * ran_s, (SETTLING + SCORED + 1) * each_s):.0f}"


def _caveats(comparison: Comparison) -> Iterator[str]:
    if not all(cycles for entry in comparison.entries for cycles in entry.cycles):
        yield "A run ended before its first discharge did; give a longer --duration."
    if comparison.seeds > 1:
        yield f"Figures are means over {comparison.seeds} seeds; discharges is the fewest."


def _delivery_legend(comparison: Comparison) -> str:
    parts = [
        f"Delivered is the mean of the last {SCORED} discharges that every run finished, without "
        f"the first {SETTLING}."
        if repeating_load(comparison.scenario)
        else f"Delivered is the mean of the discharges that every run finished, without the first "
        f"{SETTLING}. This load never repeats, so it holds only for these days.",
        "Largest is the best single discharge. Both are in per cent of the mean real capacity. "
        "Loss is over the whole run, and in % is of the energy delivered.",
        SWITCHING,
        "No strategy can pass the bound, which starts every discharge with full cells and loses "
        "nothing in the equalizer."
        if comparison.bounds_pct
        else "There is no bound for this load.",
        *_caveats(comparison),
    ]
    return " ".join(parts)


def _time_legend(comparison: Comparison) -> str:
    parts = [
        "No schedule reaches the target on this circuit, so there is no bound."
        if comparison.bound_s is None
        else "The bound is the least time on the ideal model, which has no current limit or "
        "pauses; ratio is time over bound.",
        "Gap is the true final one, peak the largest cell current, gained the usable capacity.",
        SWITCHING,
    ]
    if comparison.scenario.cycles:
        parts.append("To compare the charge that this pack delivers, give --duration.")
    if comparison.seeds > 1:
        parts.append(
            f"Over {comparison.seeds} seeds, gap and peak are the worst, sd is the standard "
            "deviation of time, and the rest are means."
        )
    return " ".join(parts)
