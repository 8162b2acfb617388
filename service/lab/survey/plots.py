"""A survey's plots. Each cell with a finding has a colour and its number; the rest are grey."""

from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from drivers.arrays import Floats, Ints
from service.files.plots import FAINT, GREY, SERIES, SHADE
from service.lab.logfiles import PackLog
from service.lab.survey.result import Survey
from service.lab.survey.rows import known_means, middle
from service.lab.survey.trend import trend

MARKS, OTHERS = tuple(SERIES[at] for at in (4, 0, 2, 3, 1)), SERIES[5]
MOST_POINTS, MOST_NUMBERED = 1200, 8

Draw = Callable[[Survey, Figure, bool], None]
Panel = tuple[str, Floats, Floats]  # a title, the times, and a line for each cell


def cells(survey: Survey, figure: Figure, narrow: bool) -> None:
    numbers, marked = np.arange(1, len(survey.trusted) + 1), _marked(survey)
    colours = [marked.get(cell, GREY) for cell in range(len(numbers))]
    size, mohm = 100 * survey.size, 1000 * survey.resistance_ohm
    dot = np.clip((700 if narrow else 2000) / len(numbers), 6, 36)
    panels = figure.subplots(3, sharex=True)
    for axes, title, values, sigma, codes in (
        (
            panels[0],
            "Charge at the end (%)",
            100 * survey.end_soc,
            100 * survey.end_sigma,
            ("cell-low", "cell-high", "cell-leaking", "cell-draining"),
        ),
        (
            panels[1],
            "Capacity (% of the middle cell's)",
            size,
            size * survey.size_sigma,
            ("cell-weak",),
        ),
        (panels[2], "Resistance (mΩ)", mohm, mohm * survey.resistance_sigma, ("cell-resistance",)),
    ):
        axes.set_title(title)
        axes.margins(y=0.15)
        axes.vlines(
            numbers, values - 2 * sigma, values + 2 * sigma, FAINT, linewidth=dot / 30 + 0.4
        )
        axes.scatter(
            numbers,
            values,
            [36 if cell in marked else dot for cell in numbers - 1],
            colours,
            zorder=3,
        )
        named = [found.cell for found in survey.findings if found.cell and found.code in codes]
        for cell in named[:MOST_NUMBERED]:
            axes.annotate(str(cell), (cell, values[cell - 1]), (5, 2), textcoords="offset points")
        if np.isnan(values).all():
            axes.text(0.5, 0.5, "not shown by this log", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
    panels[2].xaxis.set_major_locator(MaxNLocator(8 if narrow else 24, integer=True))
    panels[2].set(xlabel="Cell", xlim=(0.4 - len(numbers) / 100, 1.02 * len(numbers) + 0.6))


def trends(survey: Survey, figure: Figure, narrow: bool) -> None:
    of = trend(survey)
    panels = [
        ("Capacity (% of the middle cell's)", of.time_s[1:], of.size_pct[1:]),
        ("Resistance (times the middle cell's)", of.time_s[1:], of.resistance_times[1:]),
        ("Leak (points a day)", of.time_s[1:], of.leak_pct_per_day[1:]),
    ]
    _lines(survey, figure, narrow, panels, figure.subplots(3, sharex=True))


def history(survey: Survey, figure: Figure, narrow: bool) -> None:
    log, track = survey.log, survey.track
    starts, points = _thinned(log.time_s), _thinned(track.time_s)
    time_s, cell_v = log.time_s[starts], known_means(log.cell_v, starts)
    soc = np.where(survey.trusted, track.soc[points], np.nan)
    panels = [
        (
            "Charge above the middle cell (points)",
            track.time_s[points],
            100 * (soc - middle(soc)[:, None]),
        ),
        ("Voltage above the middle cell (mV)", time_s, 1000 * (cell_v - middle(cell_v)[:, None])),
        ("Voltage (V)", time_s, cell_v),
    ]
    *of_cells, below = axes = figure.subplots(4, sharex=True, height_ratios=[3, 3, 3, 2])
    current_a = known_means(log.current_a[:, None], starts)
    below.plot(_times(log, time_s), current_a, color=FAINT, linewidth=0.8, rasterized=True)
    below.set_title("Current (A), positive when charging")
    _lines(survey, figure, narrow, panels, axes)
    gaps_s = np.array([(gap.start_s, gap.end_s) for gap in log.gaps]).reshape(-1, 2)
    gaps = _times(log, gaps_s[np.diff(gaps_s)[:, 0] > log.time_s[-1] / 200])
    for each in (*of_cells, below):
        spans = [(first, last - first) for first, last in gaps]
        each.broken_barh(spans, (0, 1), color=SHADE, transform=each.get_xaxis_transform(), zorder=0)


def _lines(
    survey: Survey, figure: Figure, narrow: bool, panels: list[Panel], axes: Sequence[Axes]
) -> None:
    log, marked = survey.log, _marked(survey)
    for each, (title, time_s, values) in zip(axes, panels, strict=False):
        each.set_title(title)
        each.plot(_times(log, time_s), values, color=FAINT, linewidth=0.6, rasterized=True)
        for cell, colour in reversed(marked.items()):
            each.plot(_times(log, time_s), values[:, cell], colour, linewidth=1.3, rasterized=True)
    names = {colour: f"cell {cell + 1}" for cell, colour in marked.items()}
    if list(marked.values()).count(OTHERS) > 1:
        names[OTHERS] = "others named"
    if names:
        lines = [Line2D([], [], color=colour) for colour in names]
        figure.legend(
            lines,
            names.values(),
            loc="outside upper left",
            ncols=3 if narrow else 6,
            handlelength=1,
            columnspacing=1,
        )
    if _dated(log):
        locator = dates.AutoDateLocator(minticks=2, maxticks=5 if narrow else 10)  # type: ignore[no-untyped-call]
        axes[-1].xaxis.set_major_locator(locator)
        axes[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes[-1].set_xlabel(_unit(log)[0])


def _marked(survey: Survey) -> dict[int, str]:
    """The colours of the cells with a finding, the gravest first."""
    named = dict.fromkeys(finding.cell - 1 for finding in survey.findings if finding.cell)
    return dict.fromkeys(named, OTHERS) | dict(zip(named, MARKS, strict=False))


def _thinned(time_s: Floats) -> Ints:
    return np.arange(0, len(time_s), len(time_s) // MOST_POINTS + 1)


def _dated(log: PackLog) -> datetime | None:
    return log.began if log.time_s[-1] > 2 * 86400 else None


def _unit(log: PackLog) -> tuple[str, float]:
    units = ("Days", 86400.0), ("Hours", 3600.0)
    return next((unit for unit in units if log.time_s[-1] > 2 * unit[1]), ("Minutes", 60.0))


def _times(log: PackLog, time_s: Floats) -> Floats:
    began = _dated(log)
    first = float(dates.date2num(began)) if began else 0.0  # type: ignore[no-untyped-call]
    return first + time_s / _unit(log)[1]
