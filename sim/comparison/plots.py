"""A comparison's plots, in the pack's real units. All show seed 0."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from drivers.arrays import Floats
from service.files.plots import ALARM, FAINT, GREY, INK, SERIES, plot, png
from sim.comparison.runs import Comparison, Entry
from sim.comparison.trace import Trace

RAMP = ("#8a5cd6", "#2f8fdd", "#1fae7a", "#e69f00")  # of the cells; neither end fades in any theme
# Each has a name, a length, and the time from which it is used.
TIME_UNITS = (("days", 86_400, 3 * 86_400), ("h", 3600, 3 * 3600), ("min", 60, 600), ("s", 1, 0))


def cycles_plot(comparison: Comparison) -> Markup:
    def draw(figure: Figure, narrow: bool) -> None:
        delivered, lost = figure.subplots(*((2, 1) if narrow else (1, 2)))
        _draw_cycles(delivered, lost, comparison)
        _legend(figure, delivered, narrow)

    return plot(draw, "Charge delivered and energy lost in each cycle", 320, 540)


def gap_plot(comparison: Comparison) -> Markup:
    def draw(figure: Figure, narrow: bool) -> None:
        _draw_gaps(axes := figure.subplots(), comparison)
        _legend(figure, axes, narrow)

    return plot(draw, "SOC gap over time for each strategy", 300, 330)


def cells_plot(comparison: Comparison, entry: Entry) -> Markup:
    """Entries share their scales, but one that never ends does not squeeze the others."""
    traces, trace = [e.trace for e in comparison.entries], entry.trace
    ended = entry.results[0].balanced
    peers = [e for e in comparison.entries if comparison.cycling or e.results[0].balanced == ended]
    end_s = max(e.trace.time_s[-1] for e in peers)
    panels = 1 if comparison.of_equalizers else 3

    def soc(trace: Trace) -> Floats:
        mean_pct = trace.soc_pct.mean(axis=1, keepdims=True) if comparison.cycling else 0
        return trace.soc_pct - mean_pct

    def draw(figure: Figure, narrow: bool) -> None:
        grid = figure.subplots(*((panels, 1) if narrow else (1, panels)), squeeze=False).ravel()
        title = "SOC above the mean cell (points)" if comparison.cycling else "SOC (%)"
        time = trace.time_s / _frame(grid[0], title, end_s, comparison)
        _draw_cells(grid[0], time, soc(trace), map(soc, traces))
        if panels == 1:
            return
        _frame(grid[1], "Cell voltage (V)", end_s, comparison)
        _draw_cells(grid[1], time, trace.cell_v, [t.cell_v for t in traces])
        _frame(grid[2], "Cell current (A)", end_s, comparison)
        lowest_a, highest_a, mean_a = (
            np.concatenate([rows[:1], rows])
            for rows in (trace.lowest_a, trace.highest_a, trace.mean_a)
        )
        band = {"color": FAINT, "alpha": 0.4, "linewidth": 0, "rasterized": True}
        grid[2].fill_between(time, lowest_a, highest_a, step="pre", **band)
        peaks = [a for t in traces for a in (t.lowest_a, t.highest_a)]
        _draw_cells(grid[2], time, mean_a, peaks, "steps-pre")
        for limit_a in entry.scenario.limits.charge_a, -entry.scenario.limits.discharge_a:
            grid[2].axhline(limit_a, color=ALARM, linewidth=0.8, linestyle="--")

    return plot(draw, f"Each cell with {entry.title}", 220, 190 * panels)


def overview_png(comparison: Comparison) -> bytes:
    """Each cycle's charge and loss, or else the first strategy's cells and every one's gap."""

    def draw(figure: Figure, narrow: bool) -> None:
        left, right = figure.subplots(1, 2)
        if comparison.cycling:
            _draw_cycles(left, right, comparison)
        else:
            name, trace = comparison.entries[0].name, comparison.entries[0].trace
            title = f"SOC of each cell under {name} (%)"
            time = trace.time_s / _frame(left, title, trace.time_s[-1], comparison)
            _draw_cells(left, time, trace.soc_pct, [trace.soc_pct])
            _draw_gaps(right, comparison)
        _legend(figure, left if comparison.cycling else right, narrow)
        credit = f"{comparison.scenario.pack.name}, simulated"
        figure.suptitle(credit, x=0.995, ha="right", size=10, color=GREY)

    return png(draw, 330)


def _draw_cycles(delivered: Axes, lost: Axes, comparison: Comparison) -> None:
    for index, entry in enumerate(comparison.entries):
        cycles = entry.cycles[0]
        # Each marker is smaller than the last, so that equal values hide nothing.
        style: dict[str, Any] = {
            "color": _colour(index),
            "marker": "o",
            "markersize": max(7 - 1.4 * index, 2),
        }
        numbers = range(1, len(cycles) + 1)
        delivered.plot(numbers, [c.delivered_ah for c in cycles], label=entry.name, **style)
        lost.plot(numbers, [c.loss_wh for c in cycles], **style)
    if comparison.bounds_pct and (first := comparison.entries[0]).cycles[0]:
        ah_per_pct = first.cycles[0][0].delivered_ah / (first.results[0].discharges_pct[0] or 1)
        bounds_ah = ah_per_pct * np.array(comparison.bounds_pct[0])
        numbers = range(1, len(bounds_ah) + 1)
        delivered.plot(numbers, bounds_ah, "--_", color=INK, label="bound", zorder=1.9)
    delivered.set(title="Charge delivered (Ah)", xlabel="discharge")
    lost.set(title="Energy lost in the equalizer (Wh)", xlabel="cycle")
    for axes in delivered, lost:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def _draw_gaps(axes: Axes, comparison: Comparison) -> None:
    entries, bound_s, racing = comparison.entries, comparison.bound_s, not comparison.cycling
    ends_s = [e.trace.time_s[-1] for e in entries]
    last_balanced_s = max(e.trace.time_s[-1] * e.results[0].balanced for e in entries)
    end_s = min(max(ends_s), 2 * last_balanced_s or np.inf)
    unit_s = _frame(axes, "Gap from highest to lowest SOC (points)", 1.03 * end_s, comparison)
    for index, entry in enumerate(entries):
        result = entry.results[0]
        axes.plot(
            entry.trace.time_s / unit_s,
            entry.trace.gap_pct,
            label=entry.name + " (widened limits)" * result.widened_limits,
            color=_colour(index),
            marker="o" if racing and result.balanced else "",
            markevery=[-1],
            markersize=5,
            zorder=3 - index / 100,
        )
    target_pct = comparison.scenario.balancing.target_gap_pct
    if racing:
        axes.axhline(target_pct, color=GREY, linewidth=0.9, linestyle=":", label="target")
    if racing and bound_s:
        axes.axvline(bound_s / unit_s, color=INK, linewidth=0.9, linestyle="--", label="bound")
    axes.set_ylim(bottom=0)


def _legend(figure: Figure, of: Axes, narrow: bool) -> None:
    handles = of.get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower left", ncols=2 if narrow else 5)


def _colour(index: int) -> str:
    return SERIES[index % len(SERIES)]


def _draw_cells(
    axes: Axes, time: Floats, values: Floats, extent: Iterable[Floats], style: str = "default"
) -> None:
    cells = values.shape[1]
    ramp = LinearSegmentedColormap.from_list("cells", RAMP)
    axes.set_prop_cycle(color=ramp(np.linspace(0, 1, cells)))
    axes.plot(time, values, linewidth=1.2 if cells <= 24 else 0.6, drawstyle=style, rasterized=True)
    seen = np.concatenate([array.ravel() for array in extent])
    margin = max(0.06 * float(np.ptp(seen)), 0.005)
    axes.set_ylim(float(seen.min()) - margin, float(seen.max()) + margin)


def _frame(axes: Axes, title: str, end_s: float, comparison: Comparison) -> float:
    """Returns the seconds of the run in one unit of the time axis."""
    factor = comparison.scenario.pack.time_compression
    unit, unit_s, _ = next(unit for unit in TIME_UNITS if factor * end_s >= unit[2])
    axes.set(title=title, xlabel=f"time ({unit})", xlim=(0, factor * end_s / unit_s))
    return unit_s / factor
