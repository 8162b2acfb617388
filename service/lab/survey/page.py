"""A survey as one HTML page."""

from collections.abc import Iterable
from html import escape
from importlib.metadata import version

from service.files.html import document, image
from service.lab.survey import answers, plots
from service.lab.survey.result import Survey

STYLE = """
:root { color-scheme: only light; }
body { max-width: 1080px; margin: 0 auto; padding: 32px 20px; background: #fff; color: #1f2933;
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 26px; }
h2 { margin: 32px 0 4px; font-size: 19px; }
p { margin: 6px 0; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: 8px 20px; margin: 24px 0; }
dt { font-weight: 600; }
dd { margin: 0; }
.quiet, footer { color: #5b6774; font-size: 13.5px; }
.scroll { overflow-x: auto; }
img { display: block; width: 100%; min-width: 700px; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 4px 12px; border-bottom: 1px solid #e1e5e9; text-align: right;
  white-space: nowrap; }
th:last-child, td:last-child { text-align: left; }
td:last-child { color: #a84300; font-weight: 600; }
footer { margin-top: 28px; }
"""
BODY = """<h1>{name}</h1>
<p class="quiet">{title}</p>
<dl>{answers}</dl>
<h2>The cells</h2>
<p class="quiet">Bars reach two sigma, against the pack's mean. Up to five cells that stand out
have a colour of their own.</p>
<div class="scroll">{cells}</div>
<h2>The log</h2>
<p class="quiet">SOC is drawn as it was believed at the time. Shaded stretches have no rows.</p>
<div class="scroll">{history}</div>
<h2>Figures</h2>
<p class="quiet">{legend}</p>
<div class="scroll"><table><thead><tr>{headings}</tr></thead><tbody>{rows}</tbody></table></div>
<footer>
{notes}
<p>Estimated from voltage and current, not measured cell by cell. Cell model: {cell}. {credit}</p>
<p>Made by cellbalance {version}.</p>
</footer>
"""


def page(survey: Survey) -> str:
    texts = {
        "name": survey.log.name,
        "title": answers.title(survey),
        "legend": answers.LEGEND,
        "cell": survey.label.name,
        "credit": survey.label.credit,
        "version": version("cellbalance"),
    }
    rows = answers.table(survey, range(len(survey.trusted)))
    body = BODY.format(
        **{key: escape(text) for key, text in texts.items()},
        answers="\n".join(
            _each("dt", [question]) + _each("dd", [answer])
            for question, answer in answers.answers(survey).items()
        ),
        cells=image(plots.cells_png(survey), "SOC, capacity and resistance of each cell"),
        history=image(plots.history_png(survey), "SOC, voltages and current over time"),
        headings=_each("th", answers.HEADINGS),
        rows="\n".join(f"<tr>{_each('td', row)}</tr>" for row in rows),
        notes=_each("p", (f"{survey.log.name}: {note}." for note in survey.notes)),
    )
    return document(f"{texts['name']}: survey", STYLE, body)


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)
