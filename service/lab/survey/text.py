"""A survey for the terminal."""

import textwrap

import numpy as np

from service.lab.survey.advice import advice
from service.lab.survey.answers import HEADINGS, LEGEND, answers, table, title
from service.lab.survey.result import Survey

WIDTH, MOST_ROWS = 100, 24


def describe(survey: Survey) -> str:
    lines = [title(survey), ""]
    for said in advice(survey):
        lines.append(f"{said.question} {said.answer}")
        lines += [line for reason in said.reasons for line in _wrapped("  ", reason)]
        lines += [f"    {said.command}"] * bool(said.command)
    if not survey.fits:
        return "\n".join(lines)
    shown, cells = notable(survey), len(survey.trusted)
    rows = [list(HEADINGS), *table(survey, shown)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines.append("")
    for *figures, found in rows:
        lines.append("  ".join([*map(str.rjust, figures, widths), found]).rstrip())
    lines += _wrapped("", LEGEND)
    if len(shown) < cells:
        lines.append(f"These {len(shown)} cells stand out. --json and --report have all {cells}.")
    lines.append("")
    for question, answer in answers(survey).items():
        lines += _wrapped(f"{question:<12}", answer)
    return "\n".join(lines)


def notable(survey: Survey) -> list[int]:
    cells = len(survey.trusted)
    if cells <= MOST_ROWS:
        return list(range(cells))
    orders = survey.end_soc, -survey.end_soc, survey.size, -survey.resistance_ohm
    extremes = {int(cell) for values in orders for cell in np.argsort(values)[:3]}
    return sorted(extremes | {finding.cell - 1 for finding in survey.findings if finding.cell})


def _wrapped(first: str, text: str) -> list[str]:
    return textwrap.wrap(
        text,
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
    )
