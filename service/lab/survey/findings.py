"""Which of the daemon's symptoms to believe, so that one cause is not reported as many."""

import numpy as np

from drivers.arrays import Bools
from service.core.safety.faults import Symptom
from service.lab.logfiles import PackLog
from service.lab.survey.emergencies import EMERGENCIES
from service.lab.survey.sizing import Size

FALSE_READINGS = ("reading-frozen", "reading-shifted")
LAST_WORDS = (*FALSE_READINGS, "cell-draining")
FLAGS = {"change `invert` in [current_sensor]": "check --positive"}


def fits(findings: list[Symptom]) -> bool:
    return all(finding.cell or finding.code in EMERGENCIES for finding in findings)


def believed(urgent: list[Symptom], symptoms: list[Symptom], size: Size) -> list[Symptom]:
    """The emergencies come first. If the label is another chemistry's, so are its limits."""
    if size.mismatch:
        seen = f"{size.mismatch}; check --cell, --capacity-ah and --positive"
        symptoms = [*symptoms, Symptom("pack-mismatch", seen)]
    if of_pack := {symptom.code: _for_a_log(symptom) for symptom in symptoms if not symptom.cell}:
        heat = [symptom for symptom in urgent if symptom.code == "overtemperature"]
        return [*(heat if size.mismatch else urgent), *of_pack.values()]
    # The first word on a false reading or a short is the last: all that follows rests on it.
    kept: dict[int | None, list[Symptom]] = {}
    for symptom in symptoms:
        earlier = kept.setdefault(symptom.cell, [])
        if not any(other.code in LAST_WORDS for other in earlier):
            earlier.append(symptom)
    return urgent + [symptom for of_cell in kept.values() for symptom in of_cell]


def trusted_cells(log: PackLog, findings: list[Symptom]) -> Bools:
    """All of them, if too few would be left to compare."""
    trusted = np.ones(log.cell_v.shape[1], dtype=bool)
    trusted[[f.cell - 1 for f in findings if f.cell and f.code in FALSE_READINGS]] = False
    return trusted if trusted.any() else ~trusted


def _for_a_log(symptom: Symptom) -> Symptom:
    detail = symptom.detail
    for keys, flags in FLAGS.items():
        detail = detail.replace(keys, flags)
    return symptom._replace(detail=detail)
