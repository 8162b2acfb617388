"""A survey as one HTML page."""

from pathlib import Path

from service.files.html import render
from service.lab.survey import answers, plots
from service.lab.survey.result import Survey


def page(survey: Survey) -> str:
    return render(
        Path(__file__).with_suffix(".html"),
        survey=survey,
        title=answers.title(survey),
        answers=answers.answers(survey),
        cells=plots.cells_png(survey),
        history=plots.history_png(survey),
        legend=answers.LEGEND,
        headings=answers.HEADINGS,
        rows=answers.table(survey, range(len(survey.trusted))),
    )
