"""A comparison as one HTML page."""

from pathlib import Path

from service.files.html import render
from sim.comparison import plots
from sim.comparison.runs import Comparison
from sim.comparison.table import summarise


def page(comparison: Comparison, command: str) -> str:
    """`command` is the command line that repeats the comparison."""
    summary = summarise(comparison)
    cell_pngs = (plots.cell_pngs(comparison, entry) for entry in comparison.entries)
    return render(
        Path(__file__).with_suffix(".html"),
        scenario=comparison.scenario,
        summary=summary,
        command=command,
        cycles=plots.cycles_png(comparison) if comparison.cycling else None,
        gaps=plots.gap_png(comparison),
        sections=zip(summary.rows, cell_pngs, strict=True),
    )
