"""A survey in an owner's words."""

import textwrap
from collections.abc import Iterable, Iterator

import numpy as np

from drivers.arrays import Bools, Floats
from service.core.diagnosis.peers import least_resistance
from service.core.tuning import FAST_LEAK, PROOF_SIGMAS, PROVEN_SOC, SLOW_LEAK, WEAK_SHARE
from service.lab.survey.emergencies import EMERGENCIES
from service.lab.survey.findings import FALSE_READINGS
from service.lab.survey.result import Survey
from service.lab.survey.stranded import Share

APART_SOC = 0.02  # from the median cell, to count as low or high
CLEARING_SIGMAS = 2.0
SMALL_LEAK = 0.01 / 24  # SOC an hour; a log that rules this out need not be longer
LEAKS = ("cell-leaking", "cell-draining")
MOST_MEASURED, MOST_LISTED, MOST_ROWS = 4, 8, 24
HEADINGS = ("cell", "start %", "end %", "±", "capacity Ah", "± %", "mΩ", "± %", "found")
LEGEND = "Each ± is one sigma, against the pack's mean."


def title(survey: Survey) -> str:
    rows, cells = survey.log.cell_v.shape
    as_label = f"{survey.label.name} of {survey.label.capacity_ah:.4g} Ah"
    return f"{cells} cells, {rows:,} rows over {survey.hours:.1f} h, as {as_label}"


def low_cells(survey: Survey) -> Bools:
    return _beyond(survey, -_above(survey))


def answers(survey: Survey) -> dict[str, str]:
    """By question."""
    found = {"Emergency": _details(survey, *EMERGENCIES)}
    found |= _of_cells(survey) if survey.fits else {"Wrong pack": _wrong_pack(survey)}
    return {
        question: answer[0].upper() + answer[1:] for question, answer in found.items() if answer
    }


def _wrong_pack(survey: Survey) -> str:
    seen = "; ".join(f.detail for f in survey.findings if f.code not in EMERGENCIES)
    return f"{seen}. No cell is judged, and the figures are not to be relied on."


def _of_cells(survey: Survey) -> dict[str, str]:
    return {
        "Low": _low(survey),
        "High": _apart(survey, _above(survey), "over"),
        "Small": _small(survey),
        "Resistive": _resistive(survey),
        "Leaking": _leaking(survey),
        "False readings": _details(survey, *FALSE_READINGS),
        "Stranded": _stranded(survey),
        "Log next": " ".join(to_log_next(survey)),
    }


def to_log_next(survey: Survey) -> Iterator[str]:
    if _may_be_low(survey).any():
        yield "For each cell's SOC: a charge until the first cell is full, then an hour's rest."
    if _may_be_small(survey).any():
        yield "For capacities: from full until the first cell is empty, and back, at C/3 or less."
    if _may_be_resistive(survey).any():
        yield "For resistances: a load of C/3 or more, switched on and off each minute."
    if _least_leak(survey) > SMALL_LEAK and not _details(survey, *LEAKS):
        yield "For slow leaks: three days at rest, nearly full, with the BMS's balancing off."


def table(survey: Survey, cells: Iterable[int]) -> list[list[str]]:
    columns = (
        (100 * survey.start_soc, ".1f"),
        (100 * survey.end_soc, ".1f"),
        (100 * survey.end_sigma, ".1f"),
        (survey.capacity_ah, ".1f" if np.nanmedian(survey.capacity_ah) > 20 else "#.3g"),
        (100 * survey.capacity_sigma, ".1f"),
        (1000 * survey.resistance_ohm, "#.3g"),
        (100 * survey.resistance_sigma, ".0f"),
    )
    low = low_cells(survey)

    def row(cell: int) -> list[str]:
        figures = ["?" if np.isnan(v[cell]) else format(v[cell], spec) for v, spec in columns]
        codes = [finding.code for finding in survey.findings if finding.cell == cell + 1]
        return [str(cell + 1), *figures, ", ".join(["low"] * int(low[cell]) + codes)]

    return [row(cell) for cell in cells]


def describe(survey: Survey) -> str:
    shown, cells = _notable(survey), len(survey.trusted)
    rows = [list(HEADINGS), *table(survey, shown)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [title(survey), ""]
    for *figures, found in rows:
        lines.append("  ".join([*map(str.rjust, figures, widths), found]).rstrip())
    lines.append(LEGEND)
    if len(shown) < cells:
        lines.append(f"These {len(shown)} cells stand out. --json and --report have all {cells}.")
    lines.append("")
    for question, answer in answers(survey).items():
        first = f"{question:<16}"
        lines += textwrap.wrap(answer, 100, initial_indent=first, subsequent_indent=" " * 16)
    return "\n".join(lines)


def _notable(survey: Survey) -> list[int]:
    cells = len(survey.trusted)
    if cells <= MOST_ROWS:
        return list(range(cells))
    orders = survey.end_soc, -survey.end_soc, survey.capacity_ah, -survey.resistance_ohm
    extremes = {int(cell) for values in orders for cell in np.argsort(values)[:3]}
    return sorted(extremes | {finding.cell - 1 for finding in survey.findings if finding.cell})


def _details(survey: Survey, *codes: str) -> str:
    details = "; ".join(finding.detail for finding in survey.findings if finding.code in codes)
    return details and f"{details}."


def _listed(cells: Bools) -> str:
    numbers = [str(cell + 1) for cell in np.flatnonzero(cells)]
    if len(numbers) > MOST_LISTED:
        return f"{len(numbers)} cells"
    return f"cell{'s' * (len(numbers) > 1)} {', '.join(numbers)}"


def _above(survey: Survey) -> Floats:
    """Each cell's SOC over the median cell's, at the end."""
    return survey.end_soc - float(np.nanmedian(survey.end_soc))


def _beyond(survey: Survey, apart: Floats) -> Bools:
    beyond: Bools = (apart > APART_SOC) & (apart > PROOF_SIGMAS * survey.end_sigma) & survey.fits
    return beyond


def _times(values: Floats) -> Floats:
    """The median cell's."""
    return values if np.isnan(values).all() else values / float(np.nanmedian(values))


def _open(survey: Survey, cleared: Bools, code: str) -> Bools:
    """The cells that are neither cleared nor named."""
    named = [finding.cell for finding in survey.findings if finding.code == code]
    return survey.trusted & ~cleared & ~np.isin(np.arange(len(cleared)) + 1, np.array(named, int))


def _may_be_low(survey: Survey) -> Bools:
    cleared = CLEARING_SIGMAS * survey.end_sigma < np.maximum(_above(survey), 0) + APART_SOC
    return survey.trusted & ~cleared & ~low_cells(survey)


def _may_be_small(survey: Survey) -> Bools:
    least = _times(survey.capacity_ah) - CLEARING_SIGMAS * survey.capacity_sigma
    return _open(survey, least > 1 - WEAK_SHARE, "cell-weak")


def _may_be_resistive(survey: Survey) -> Bools:
    most = _times(survey.resistance_ohm) * (1 + CLEARING_SIGMAS * survey.resistance_sigma)
    return _open(survey, most < least_resistance(np.ones_like(most)), "cell-resistance")


def _verdict(survey: Survey, found: str, figure: str, unknown: Bools) -> str:
    """Nothing found clears only the cells that the log has measured."""
    if not found and 2 * unknown.sum() > survey.trusted.sum():
        return "this log cannot tell."
    if not unknown.any():
        return f"{found or 'none.'} {figure}"
    return f"{found or 'none proven.'} {figure} This log cannot clear {_listed(unknown)}."


def _apart(survey: Survey, apart: Floats, side: str) -> str:
    cells = sorted(np.flatnonzero(_beyond(survey, apart)), key=lambda cell: -apart[cell])
    each = ", ".join(
        f"cell {cell + 1} by {100 * apart[cell]:.1f} ± {100 * survey.end_sigma[cell]:.1f}"
        for cell in cells[:MOST_MEASURED]
    )
    more = f" So are {len(cells) - MOST_MEASURED} more, by less." * (len(cells) > MOST_MEASURED)
    return each and f"{each} points {side} the median cell at the end.{more}"


def _low(survey: Survey) -> str:
    spread = np.nanmax(survey.end_soc) - np.nanmin(survey.end_soc)
    within = f"The cells end within {100 * spread:.1f} points."
    return _verdict(survey, _apart(survey, -_above(survey), "under"), within, _may_be_low(survey))


def _small(survey: Survey) -> str:
    cell = int(np.nanargmin(survey.capacity_ah))
    lacks, sigma = 1 - _times(survey.capacity_ah)[cell], survey.capacity_sigma[cell]
    least = f"The smallest is cell {cell + 1}, by {100 * lacks:.1f} ± {100 * sigma:.1f} %."
    if found := _details(survey, "cell-weak"):
        least = f"One sigma is {100 * sigma:.1f} %."
    return _verdict(survey, found, least, _may_be_small(survey))


def _resistive(survey: Survey) -> str:
    times, found = _times(survey.resistance_ohm), _details(survey, "cell-resistance")
    if np.isnan(times).all():
        return found or "this log cannot tell: it has no load."
    cell = int(np.nanargmax(times))
    sigma = times[cell] * survey.resistance_sigma[cell]
    most = f"The highest is cell {cell + 1}, {times[cell]:.2f} ± {sigma:.2f} times the median."
    if found:
        most = f"One sigma is {sigma:.1f} times."
    return _verdict(survey, found, most, _may_be_resistive(survey))


def _least_leak(survey: Survey) -> float:
    """SOC an hour, under which the log would not show a leak."""
    return max(survey.track.unseen_leak, PROVEN_SOC / max(survey.hours, 1e-9), SLOW_LEAK)


def _leaking(survey: Survey) -> str:
    if any(finding.code == "cell-draining" for finding in survey.findings):
        return f"{_details(survey, *LEAKS)} It may be shorted inside: do not charge it."
    if found := _details(survey, *LEAKS):
        return found
    least = _least_leak(survey)
    if least > 3 * FAST_LEAK:
        return "this log cannot tell."
    return f"none seen. Under about {2400 * least:.1f} points a day, this log would not show one."


def _stranded(survey: Survey) -> str:
    def share(of: Share) -> str:
        return f"{of.pct:.1f} % ({of.least_pct:.1f} to {of.most_pct:.1f})"

    found = survey.stranded
    first = int(np.nanargmin(survey.end_soc * survey.capacity_ah)) + 1
    sure = low_cells(survey)[first - 1] or any(
        f.cell == first and f.code == "cell-weak" for f in survey.findings
    )
    limit = f"Cell {first} limits it, as it is empty first. " if sure else ""
    return (
        f"{share(found.total)} of the mean cell's {np.nanmean(survey.capacity_ah):.3g} Ah; "
        f"the string gives {found.usable_ah:.3g} Ah. {limit}Resistors would recover "
        f"{share(found.by_resistors)}. Only an active circuit can reach the other "
        f"{share(found.by_active)}, less its losses."
    )
