"""`survey` on the plant's logs of the field and defect scenarios, against the plant's truth.

`python -m tests.accuracy.surveys SEED...` prints the survey's figures in docs/validation.md.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from service.lab.survey.findings import OFFSETS
from service.lab.survey.result import survey
from sim.plant.scenario import load_scenario
from tests.service.lab.survey.plant_logs import label_of, record

DEFECTS = Path(__file__).parents[1] / "scenarios" / "defects"
FIELD_HOURS = 18  # a charge, a rest and a discharge
# What is wrong with each pack, from its scenario file.
FIELD = {
    "aged-lfp-16s": {("cell-weak", 6)},
    "worn-lfp-16s": {("cell-weak", 6)},
    "shallow-lfp-16s": {("cell-weak", 6)},
    "new-lfp-16s": set(),
    "second-life-12s": {("cell-weak", 4)},
    "passive-used-12s": {("cell-weak", 4)},
}
DEFECTIVE = {
    "leaking-cell": {("cell-draining", 3)},
    "loose-busbar": {("cell-resistance", 3)},
    "cold-end": set(),
    "frozen-reading": {("reading-frozen", 3)},
    "corroded-tap": {("reading-shifted", 4), ("reading-shifted", 5)},
    "reading-low": set(),  # on the plateau and at rest, no log can tell this from charge
    "sensor-backwards": {("pack-mismatch", None)},  # given past the reader, which would mend it
    "wrong-capacity": {("pack-mismatch", None)},
    "wrong-chemistry": {("pack-mismatch", None)},
}
CASES = FIELD | DEFECTIVE


class Score(NamedTuple):
    missed: set
    accused: set
    errors: dict  # of each cell against the middle cell; empty for a wrong pack
    sigmas: dict  # each of those errors, in its sigmas
    stranded_pct: tuple  # the truth, the survey's figure and its range


def score(name, seed):
    scenario = load_scenario(name if name in FIELD else str(DEFECTS / f"{name}.toml"))
    row_s, hours = (30, FIELD_HOURS) if name in FIELD else (10, None)
    log, truth = record(scenario, seed, row_s, hours)
    label = label_of(scenario)
    found = survey(log, label, label.capacity_ah)
    named = {(f.code, f.cell) for f in found.findings if f.code not in OFFSETS}
    # A backwards sensor has a code of its own, if the log has a step to show it.
    named = {("pack-mismatch", None) if cell is None else (code, cell) for code, cell in named}
    errors, sigmas = {}, {}
    for key, error, sigma in (
        ("start", found.start_soc - truth.start_soc, found.start_sigma),
        ("end", found.end_soc - truth.end_soc, found.end_sigma),
        ("capacity", np.log(found.size / truth.capacity_ah), found.size_sigma),
        ("resistance", np.log(found.resistance_ohm / truth.resistance_ohm), found.resistance_sigma),
    ):
        if found.fits and (known := np.isfinite(error)).any():
            errors[key] = error[known] - np.median(error[known])
            sigmas[key] = np.abs(errors[key]) / sigma[known]
    soc, full_ah = truth.end_soc[found.trusted], truth.capacity_ah[found.trusted]
    usable_ah = (soc * full_ah).min() + ((1 - soc) * full_ah).min()
    stranded_pct = 100 * (1 - usable_ah / full_ah.mean()), *found.stranded.total
    return Score(CASES[name] - named, named - CASES[name], errors, sigmas, stranded_pct)


def main(seeds):
    scores = []
    for name in CASES:
        for seed in seeds:
            scores.append(one := score(name, seed))
            worst = ", ".join(
                f"{key} {100 * np.abs(one.errors[key]).max():.2f} ({sigmas.max():.1f} sigma)"
                for key, sigmas in one.sigmas.items()
            )
            print(f"{name} {seed}: missed {one.missed or 0}, accused {one.accused or 0}; {worst}")
            print("  stranded {:.1f}, found {:.1f} ({:.1f} to {:.1f})".format(*one.stranded_pct))
    for key in ("start", "end", "capacity", "resistance"):
        sigmas = np.concatenate([one.sigmas.get(key, []) for one in scores])
        print(f"{key}: {np.sum(sigmas <= 3)} of {len(sigmas)} within 3 sigma")


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or [0])
