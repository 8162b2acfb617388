"""A survey as one HTML page."""

from functools import partial
from pathlib import Path

from service.files.html import render
from service.files.plots import plot
from service.lab.survey import answers, plots
from service.lab.survey.advice import advice
from service.lab.survey.result import Survey

FEWEST_MOMENTS = 4  # that make a trend


def page(survey: Survey) -> str:
    def drawn(draw: plots.Draw, label: str, height_px: int) -> str:
        return plot(partial(draw, survey), label, height_px)

    long = survey.fits and len(survey.track.moments) >= FEWEST_MOMENTS
    return render(
        Path(__file__).with_suffix(".html"),
        survey=survey,
        title=answers.title(survey),
        advice=advice(survey),
        answers=answers.answers(survey),
        cells=survey.fits
        and drawn(plots.cells, "Each cell's charge, capacity and resistance", 480),
        trends=long and drawn(plots.trends, "Capacity, resistance and leak over time", 500),
        history=drawn(plots.history, "Charge, voltages and current over time", 640),
        legend=answers.LEGEND,
        rows=answers.table(survey, range(len(survey.trusted))),
    )
