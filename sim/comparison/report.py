"""A comparison as one HTML page."""

from pathlib import Path

from service.files.html import render
from sim.comparison import plots, words
from sim.comparison.runs import Comparison
from sim.comparison.table import summarise


def page(comparison: Comparison, command: str) -> str:
    """`command` is the command line that repeats the comparison."""
    summary = summarise(comparison)
    cells = (plots.cells_plot(comparison, entry) for entry in comparison.entries)
    return render(
        Path(__file__).with_suffix(".html"),
        scenario=comparison.scenario,
        summary=summary,
        answer=words.answer(comparison),
        leaks=words.leaks(comparison),
        findings=words.findings(comparison),
        unfit=comparison.unfit,
        command=command,
        cycles=plots.cycles_plot(comparison) if comparison.cycling else None,
        gaps=None if comparison.of_equalizers else plots.gap_plot(comparison),
        ramp=", ".join(plots.RAMP),
        sections=zip(summary.rows, cells, strict=True),
    )
