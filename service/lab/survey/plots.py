"""A survey's plots, as PNG: unlike a drawing's, its size does not grow with the log."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from service.lab.survey.answers import low_cells
from service.lab.survey.result import Survey
from service.lab.survey.samples import known_means

SOUND, GREY = "#0072b2", "#a9b2bb"
MARKS = ("#d55e00", "#e69f00", "#cc79a7", "#009e73", "#56b4e9")  # apart for colour-blind readers
DPI, MOST_POINTS = 150, 1500


def cells_png(survey: Survey) -> bytes:
    figure = Figure((10.5, 5.6), DPI, layout="constrained")
    panels = figure.subplots(3, sharex=True)
    numbers, marked = np.arange(1, len(survey.trusted) + 1), _marked(survey)
    capacity_ah, mohm = survey.capacity_ah, 1000 * survey.resistance_ohm
    for axes, title, values, sigma in (
        (panels[0], "SOC at the end (%)", 100 * survey.end_soc, 100 * survey.end_sigma),
        (panels[1], "Capacity (Ah)", capacity_ah, capacity_ah * survey.capacity_sigma),
        (panels[2], "Resistance (mΩ)", mohm, mohm * survey.resistance_sigma),
    ):
        _frame(axes, title)
        axes.vlines(numbers, values - 2 * sigma, values + 2 * sigma, GREY)
        colours = [marked.get(cell, SOUND) for cell in range(len(numbers))]
        axes.scatter(numbers, values, 22, colours, zorder=3)
        if np.isnan(values).all():
            axes.text(0.5, 0.5, "not measured", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
    panels[2].xaxis.set_major_locator(MaxNLocator(24, integer=True))
    panels[2].set(xlabel="Cell", xlim=(0.4, len(numbers) + 0.6))
    return _png(figure)


def history_png(survey: Survey) -> bytes:
    log, track, marked = survey.log, survey.track, _marked(survey)
    figure = Figure((10.5, 7.6), DPI, layout="constrained")
    panels = figure.subplots(4, sharex=True, height_ratios=[3, 3, 3, 2])
    starts = np.arange(0, len(log.time_s), len(log.time_s) // MOST_POINTS + 1)
    hours, cell_v = log.time_s[starts] / 3600, known_means(log.cell_v, starts)
    unread = np.isnan(cell_v).all(axis=1, keepdims=True)
    apart_mv = 1000 * (cell_v - np.nanmedian(np.where(unread, 0, cell_v), axis=1, keepdims=True))
    apart = 100 * (track.soc - np.median(track.soc, axis=1, keepdims=True))
    apart[:, ~survey.trusted] = np.nan
    for axes, title, time_h, values in (
        (panels[0], "SOC above the median cell (points)", log.time_s[track.rows] / 3600, apart),
        (panels[1], "Voltage above the median cell (mV)", hours, apart_mv),
        (panels[2], "Voltage (V)", hours, cell_v),
    ):
        _frame(axes, title)
        axes.plot(time_h, values, color=GREY, linewidth=0.6)
        for cell, colour in marked.items():
            axes.plot(time_h, values[:, cell], colour, linewidth=1.2, label=f"cell {cell + 1}")
    if marked:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=5)
    _frame(panels[3], "Current (A), positive when charging")
    panels[3].plot(hours, known_means(log.current_a[:, None], starts), color=SOUND, linewidth=0.8)
    panels[3].set_xlabel("Time (h)")
    gaps_h = [(gap.start_s / 3600, (gap.end_s - gap.start_s) / 3600) for gap in log.gaps]
    for axes in panels:
        across = axes.get_xaxis_transform()
        axes.broken_barh(gaps_h, (0, 1), color="#eef0f2", transform=across, zorder=2.2)
    return _png(figure)


def _marked(survey: Survey) -> dict[int, str]:
    """The colours of the cells with a finding, and then of the lowest."""
    low = low_cells(survey)
    cells = [finding.cell - 1 for finding in survey.findings if finding.cell]
    cells += [int(cell) for cell in np.argsort(survey.end_soc) if low[cell]]
    return dict(zip(dict.fromkeys(cells), MARKS, strict=False))


def _frame(axes: Axes, title: str) -> None:
    axes.set_title(title, loc="left", size=10)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def _png(figure: Figure) -> bytes:
    figure.savefig(file := io.BytesIO(), format="png")
    return file.getvalue()
