"""A comparison as one HTML page."""

from html import escape
from importlib.metadata import version
from pathlib import Path

from service.files.html import document, image
from sim.comparison import plots
from sim.comparison.runs import Comparison, Entry
from sim.comparison.table import Row, Summary, summarise

BODY = """<main>
<h1>{name}</h1>
<p class="description">{description}</p>
<p class="quiet">{setting}</p>
{table}
<p class="quiet">{legend}</p>
{lead}
<div class="scroll">{gaps}</div>
<h2>Each cell</h2>
<p class="quiet">Cell 1 <span class="ramp"></span> cell {cells}. Current is positive when charging.
Its lines are means, the grey band reaches the peaks, and red dashes are the scenario's limits,
where they are in range.</p>
{sections}
<footer>
<p>Simulated, not measured: these are the plant's true values, with the daemon in closed loop.
Cell model: {cell}. {credit}</p>
<p>Made by cellbalance {version} with <code>{command}</code></p>
</footer>
</main>
"""
RACE = """<h2>How the gap closes</h2>
<p class="quiet">A dot marks where the daemon declared the pack balanced. Where lines coincide, the
first hides the others. Plots show seed 0.</p>"""
CYCLES = """<h2>Cycle by cycle</h2>
<p class="quiet">A cycle ends with its discharge. Plots show seed 0.</p>
<div class="scroll">{}</div>
<h2>The gap</h2>
<p class="quiet">Cells of unequal size drift apart and together in every cycle.</p>"""


def page(comparison: Comparison, command: str) -> str:
    """`command` is the command line that repeats the comparison."""
    scenario, summary = comparison.scenario, summarise(comparison)
    texts = {
        "name": scenario.pack.name,
        "description": scenario.description,
        "setting": summary.setting,
        "legend": summary.legend,
        "cell": scenario.design.model.name,
        "credit": scenario.design.model.credit,
        "version": version("cellbalance"),
        "command": command,
    }
    pairs = zip(comparison.entries, summary.rows, strict=True)
    body = BODY.format(
        **{key: escape(text) for key, text in texts.items()},
        cells=scenario.monitor.cells,
        table=_table(summary),
        lead=_lead(comparison),
        gaps=image(plots.gap_png(comparison), "SOC gap over time for each strategy"),
        sections="\n".join(_section(comparison, entry, row) for entry, row in pairs),
    )
    style = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")
    return document(f"{scenario.pack.name}: strategies compared", style, body)


def _lead(comparison: Comparison) -> str:
    if not comparison.cycling:
        return RACE
    png = plots.cycles_png(comparison)
    return CYCLES.format(image(png, "Charge delivered and energy lost in each cycle"))


def _table(summary: Summary) -> str:
    def cells(row: Row) -> str:
        return "".join(f"<td>{escape(cell)}</td>" for cell in row.cells)

    headings = "".join(f"<th>{name} <small>{unit}</small></th>" for name, unit in summary.headings)
    rows = "\n".join(
        f'<tr><th><a href="#{row.name}">{row.name}</a>{_flags(row)}</th>{cells(row)}</tr>'
        for row in summary.rows
    )
    notes = "".join(
        f"<li><b>{row.name}</b>: {note.label}, {escape(note.detail)}</li>"
        for row in summary.rows
        for note in row.notes
    )
    return (
        f'<div class="scroll"><table>\n<thead><tr><th>strategy</th>{headings}</tr></thead>\n'
        f'<tbody><tr class="bound"><th>bound</th>{cells(summary.bound)}</tr>\n{rows}</tbody>\n'
        f"</table></div>\n<ul>{notes}</ul>"
    )


def _section(comparison: Comparison, entry: Entry, row: Row) -> str:
    pngs = plots.cell_pngs(comparison, entry)
    images = "\n".join(image(png, f"{title} under {row.name}") for title, png in pngs.items())
    return (
        f'<section id="{row.name}"><h3>{row.name}{_flags(row)}</h3>\n'
        f'<div class="plots">{images}</div></section>'
    )


def _flags(row: Row) -> str:
    return "".join(f' <span class="flag">{note.label}</span>' for note in row.notes)
