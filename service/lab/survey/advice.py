"""The owner's three questions, answered in words."""

from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from service.lab.survey.answers import limit, listed, sentences, verdicts
from service.lab.survey.findings import KINDS, OFFSETS, Finding, rounded
from service.lab.survey.result import Survey

WORTH_PCT = 3.0  # of the capacity; less does not pay for a balancer's cost and losses
COMPARE = "To try equalizers on this pack, survey it with --scenario pack.toml, and then run:"
COMMAND = "cellbalance-sim compare pack.toml --equalizers"


class Advice(NamedTuple):
    question: str
    answer: str  # in a few words
    reasons: list[str]
    tone: Literal["alarm", "warn", "good", ""] = ""
    command: str = ""  # that the last reason leads to


def advice(survey: Survey) -> list[Advice]:
    if survey.fits:
        return [_danger(survey), _cells(survey), _balancer(survey)]
    wrong = _paragraphs([found for found in survey.findings if not KINDS[found.code].alarm])
    refusal = Advice("Wrong pack?", "Yes, so no cell is judged.", wrong, "warn")
    return [_danger(survey), refusal] if survey.alarms else [refusal]


def _paragraphs(findings: list[Finding]) -> list[str]:
    """Findings that share a remedy are told together."""
    kinds = groupby(findings, lambda found: KINDS[found.code].remedy)
    return [f"{sentences(list(alike))} {remedy}" for remedy, alike in kinds]


def _danger(survey: Survey) -> Advice:
    question, codes = "Is anything dangerous?", {found.code for found in survey.findings}
    if survey.alarms:
        return Advice(question, "Yes.", _paragraphs(survey.alarms), "alarm")
    risks = {
        "cell-leaking": "A leak can grow into a short.",
        "cell-resistance": "A loose joint gets hot under load.",
        "reading-frozen": "The BMS cannot protect a cell that it misreads.",
        "reading-shifted": "The BMS cannot protect a cell that it misreads.",
    }
    if found := list(dict.fromkeys(risk for code, risk in risks.items() if code in codes)):
        return Advice(question, "Not yet, but it could become so.", [" ".join(found)], "warn")
    heat = np.isfinite(survey.log.temperature_c[0]).any()
    seen = "No cell passed a limit of voltage" + (
        " or heat." if heat else ". The log has no temperatures."
    )
    return Advice(question, "Nothing that this log shows.", [seen], "good")


def _cells(survey: Survey) -> Advice:
    question = "Which cell needs a look?"
    faults = [found for found in survey.findings if found.cell and found.code not in OFFSETS]
    reasons = _paragraphs(
        [
            found
            for found in survey.findings
            if not KINDS[found.code].alarm and not (survey.alarms and found.code in OFFSETS)
        ]
    )
    if faults:
        cells = listed(list(dict.fromkeys(found.cell for found in faults if found.cell)))
        return Advice(question, f"{cells.capitalize()}.", reasons, "warn")
    if survey.stranded.empty_first and not reasons:
        reasons = [f"Cell {survey.stranded.empty_first} is empty first, and so limits the pack."]
    words = {"Low": "charge", "Small": "capacity", "Resistive": "resistance", "Leaking": "leaks"}
    if unjudged := [words[of] for of in verdicts(survey) if np.isnan(limit(survey, of))]:
        reasons.append(f"This log cannot judge every cell for {' or '.join(unjudged)}.")
    return Advice(question, "None is shown to be faulty.", reasons, "" if unjudged else "good")


def _balancer(survey: Survey) -> Advice:
    question, found = "Would a balancer pay?", survey.stranded
    if survey.alarms:
        return Advice(question, "Not until the pack is safe.", [])

    def gain(pct: float) -> str:
        charge_ah = pct / 100 * float(np.mean(survey.capacity_ah[survey.trusted]))
        share = f"{pct:.0f} % of the capacity"
        return share if np.isnan(charge_ah) else f"{share} ({rounded(charge_ah, 2)} Ah)"

    lined_up = found.by_resistors.pct >= WORTH_PCT and (
        found.total.least_pct >= WORTH_PCT / 2
        or bool((survey.judged.low.named | survey.judged.high.named).any())
    )
    unequal = found.by_active.pct >= WORTH_PCT and found.by_active.least_pct >= WORTH_PCT / 2
    reasons = []
    if lined_up:
        reasons.append(
            f"Lining the cells up frees about {gain(found.by_resistors.pct)}. Resistors can do "
            "that, as can the BMS's own balancer if it is given days at the top of the charge."
        )
    if unequal:
        reasons.append(
            f"Cells of unequal size cost {'a further' if lined_up else 'about'} "
            f"{gain(found.by_active.pct)}. Only an active circuit wins that back, less its losses, "
            "and only in deep cycles. A new cell in place of the smallest may cost less."
        )
    elif lined_up and found.by_active.most_pct > 2 * WORTH_PCT:
        reasons.append("Whether an active circuit would add more takes a log of a full cycle.")
    first = [f.cell for f in survey.findings if f.cell and f.code not in (*OFFSETS, "cell-weak")]
    if reasons and first:
        answer = f"See to {listed(list(dict.fromkeys(first)))} first."
        reasons = ["A balancer would only hide that fault.", *reasons, COMPARE]
        return Advice(question, answer, reasons, command=COMMAND)
    if reasons:
        answer = "Yes, an active one." if unequal else "Yes, and resistors will do."
        return Advice(question, answer, [*reasons, COMPARE], command=COMMAND)
    if found.total.most_pct < 2 * WORTH_PCT:
        return Advice(
            question, "No.", [f"It could free no more than {gain(np.ceil(found.total.most_pct))}."]
        )
    span = f"{found.total.least_pct:.0f} to {found.total.most_pct:.0f} %"
    return Advice(question, "This log cannot tell.", [f"It could free {span} of the capacity."])
