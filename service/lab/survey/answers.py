"""A survey's detail: each question that can be asked of a log, and the table of cells."""

from collections.abc import Iterable, Iterator
from decimal import ROUND_CEILING

import numpy as np

from drivers.arrays import Bools
from service.lab.survey.findings import KINDS, Finding, duration, rounded
from service.lab.survey.result import Survey
from service.lab.survey.stranded import Share
from service.lab.survey.verdicts import Verdict

SMALL_LEAK = 0.01 / 24  # SOC an hour; a log that rules this out need not be longer
MOST_DETAILED, MOST_LISTED = 4, 12
HEADINGS = ("cell", "start %", "end %", "±", "Ah", "size %", "±", "mΩ", "± %", "found")
LEGEND = (
    "Start and end are each cell's state of charge (SOC). Size is its capacity over the middle "
    "cell's. Each ± is one sigma: the truth lies within it two times in three."
)
# By question: the most that is still worth stating as a limit, and how to state it.
_LIMITS = {
    "Low": (0.1, "A cell over {} points low", 100, 0),
    "Small": (0.135, "A cell over {} % small", 100, 0),
    "Resistive": (4.0, "Over {} times the middle cell's", 1, 1),
    "Leaking": (5 * SMALL_LEAK, "A steady leak of over {} points a day", 2400, 0),
}


def title(survey: Survey) -> str:
    (rows, cells), log = survey.log.cell_v.shape, survey.log
    name = survey.label.name + f" of {survey.label.capacity_ah:.4g} Ah" * survey.rated
    began = f" from {log.began:%Y-%m-%d}" if log.began else ""
    return f"{cells} cells, {rows:,} rows over {duration(log.time_s[-1])}{began}, as {name}"


def verdicts(survey: Survey) -> dict[str, Verdict]:
    judged = survey.judged
    return dict(
        zip(_LIMITS, (judged.low, judged.small, judged.resistive, judged.leaking), strict=True)
    )


def limit(survey: Survey, question: str) -> float:
    """A fault over this would be named in any cell that is not named yet. NaN if none would."""
    verdict = verdicts(survey)[question]
    worst = np.max(verdict.limit[~verdict.named], initial=0.0)
    return float(worst) if survey.fits and worst <= _LIMITS[question][0] else np.nan


def answers(survey: Survey) -> dict[str, str]:
    """By question. What the owner must do about them is in `advice`."""
    if not survey.fits:
        return {}
    found = {
        "Low": _answer(survey, "Low"),
        "High": sentences(_of(survey, "High")),
        "Small": _answer(survey, "Small"),
        "Resistive": _answer(survey, "Resistive"),
        "Leaking": _answer(survey, "Leaking"),
        "Capacity": _capacity(survey),
        "Stranded": _stranded(survey),
        "Log next": " ".join(to_log_next(survey)),
    }
    return {question: answer for question, answer in found.items() if answer}


def to_log_next(survey: Survey) -> Iterator[str]:
    if survey.alarms or not survey.fits:
        return
    judged = survey.judged
    if _open(survey, judged.low).any():
        yield "For each cell's SOC: a charge until the first cell is full, then an hour's rest."
    if _open(survey, judged.small).any() or np.isnan(survey.middle_ah):
        yield "For capacities: from full until the first cell is empty, and back, at C/3 or less."
    if _open(survey, judged.resistive).any():
        yield "For resistances: a load of C/3 or more, switched on and off each minute."
    if not limit(survey, "Leaking") <= SMALL_LEAK and not judged.leaking.named.any():
        yield "For slow leaks: three days at rest, nearly full, with the BMS's balancing off."


def table(survey: Survey, cells: Iterable[int]) -> list[list[str]]:
    columns = (
        (100 * survey.start_soc, ".1f"),
        (100 * survey.end_soc, ".1f"),
        (100 * survey.end_sigma, ".1f"),
        (survey.capacity_ah, ".1f" if survey.middle_ah > 20 else "#.3g"),
        (100 * survey.size, ".1f"),
        (100 * survey.size_sigma, ".1f"),
        (1000 * survey.resistance_ohm, "#.3g"),
        (100 * survey.resistance_sigma, ".0f"),
    )

    def row(cell: int) -> list[str]:
        figures = ["?" if np.isnan(v[cell]) else format(v[cell], spec) for v, spec in columns]
        words = [KINDS[found.code].word for found in survey.findings if found.cell == cell + 1]
        return [str(cell + 1), *figures, ", ".join(dict.fromkeys(words))]

    return [row(cell) for cell in cells]


def sentences(findings: list[Finding]) -> str:
    """The first few in full, and the rest by their cells."""
    said = [f"{found.detail[0].upper()}{found.detail[1:]}." for found in findings[:MOST_DETAILED]]
    if rest := [found.cell for found in findings[MOST_DETAILED:] if found.cell]:
        said.append(f"The same goes for {listed(rest)}, by less.")
    return " ".join(said)


def listed(cells: list[int]) -> str:
    if len(cells) > MOST_LISTED:
        return f"{len(cells)} cells"
    *others, last = map(str, cells)
    return f"cells {', '.join(others)} and {last}" if others else f"cell {last}"


def _of(survey: Survey, question: str) -> list[Finding]:
    return [found for found in survey.findings if KINDS[found.code].question == question]


def _open(survey: Survey, verdict: Verdict) -> Bools:
    """The cells that are neither cleared nor named."""
    return survey.trusted & ~verdict.cleared & ~verdict.named


def _answer(survey: Survey, question: str) -> str:
    """A limit and "None" are claims about every cell, so one that cannot be judged is named."""
    verdict, found = verdicts(survey)[question], sentences(_of(survey, question))
    if question == "Low" and not found and verdict.named.any():
        found = f"Only {listed((np.flatnonzero(verdict.named) + 1).tolist())}, by the leak."
    most, wording, factor, offset = _LIMITS[question]
    unknown = ~verdict.named & ~(verdict.limit <= most)
    if (
        unknown.any()
        and survey.trusted.all()
        and question != "Leaking"
        and not _open(survey, verdict).any()
    ):
        return found or "None."
    if 2 * unknown.sum() > len(unknown) or (unknown | verdict.named).all():
        return found or "This log cannot tell."
    if unknown.any():
        cells = listed((np.flatnonzero(unknown) + 1).tolist())
        return f"{found or 'None proven.'} This log cannot judge {cells}."
    shown = wording.format(rounded(offset + factor * limit(survey, question), 2, ROUND_CEILING))
    none = "None proven." if _open(survey, verdict).any() else "None."
    return f"{found or ('None seen.' if question == 'Leaking' else none)} {shown} is sure to show."


def _capacity(survey: Survey) -> str:
    if np.isnan(survey.middle_ah):
        return "This log cannot give the capacity."
    sigma, mean_ah = max(100 * survey.track.size.sigma, 1), float(np.nanmean(survey.capacity_ah))
    return (
        f"The mean cell holds {rounded(mean_ah, 3)} Ah ± {sigma:.0f} %, and the "
        f"string gives {rounded(survey.usable_ah, 3)} Ah."
    )


def _stranded(survey: Survey) -> str:
    def share(of: Share) -> str:
        return f"{of.pct:.1f} % ({of.least_pct:.1f} to {of.most_pct:.1f})"

    found = survey.stranded
    said = f"{share(found.total)} of the mean cell's capacity is out of the string's reach."
    if found.empty_first:
        said += f" Cell {found.empty_first} limits it, as it is empty first."
    if survey.alarms or found.total.most_pct < 1:
        return said
    return (
        f"{said} Cells that are out of line cost {share(found.by_resistors)}, and cells of "
        f"unequal size {share(found.by_active)}."
    )
