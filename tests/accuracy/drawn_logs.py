"""`survey` on random packs of made-up makes, with no flags, as a BMS would log them.

`python -m tests.accuracy.drawn_logs FIRST:END` prints the figures in docs/validation.md. Each
number gives a sound pack. It is then run again with one fault, just over a limit that was stated.
"""

import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from service.files.cells import save_cell
from service.lab.survey.answers import limit
from service.lab.survey.result import survey
from tests.harm.foreign import CHEMISTRIES, foreign_scenario, made_up_cell
from tests.service.lab.survey.plant_logs import record

JUST_OVER = 1.05
CODES = {
    "Low": {"cell-low", "cell-was-low"},
    "Small": {"cell-weak"},
    "Resistive": {"cell-resistance"},
    "Leaking": {"cell-leaking", "cell-draining"},
}


def drawn(number, question=None, size=0.0):
    """A log, its truth, and the cell from 0 that has the fault, if there is one."""
    rng = np.random.default_rng(number)
    name, makes, _ = CHEMISTRIES[(0, 1, 0, 1, 0, 1, 2)[number % 7]]
    base = foreign_scenario(name)
    cells, speedup = int(rng.choice([4, 6, 8, 12, 16, 24])), base.pack.time_compression
    rated_ah, cycle = base.design.capacity_ah[0] * speedup, base.load[0]
    sizes = rng.uniform(0.75, 1.05) * (1 + rng.uniform(0.005, 0.03) * rng.uniform(-1, 1, cells))
    soc = 1 - rng.uniform(0.1, 0.6) * sizes.mean() / sizes - rng.uniform(0, 0.01, cells)
    scale, cell, faults = rng.uniform(0.9, 1.1, cells), int(rng.integers(cells)), []
    others = np.arange(cells) != cell
    if question == "Low":
        # So much under the middle cell, from empty to full.
        sizes[cell] = np.median(sizes[others])
        soc[cell] = np.sort(soc[others])[(cells - 2) // 2] - size
    elif question == "Small":
        sizes[cell] = 0
        sizes[cell] = (1 - size) * np.median(sizes)
        soc[cell] = 1 - (1 - np.median(soc)) / (1 - size)
    elif question == "Resistive":
        scale[cell] = np.inf
        scale[cell] = (1 + size) * np.median(scale / sizes) * sizes[cell]
    elif question == "Leaking":
        leak_a = size * sizes[cell] * rated_ah
        faults = [{"kind": "leak", "time_s": 0, "target": cell + 1, "size": leak_a}]

    load = cycle.model_dump(exclude_unset=True) | {
        "first": rng.choice(["charge", "discharge"]).item(),
        "bottom_soc_pct": rng.choice([0, 0, 30]).item(),
        "top_soc_pct": rng.choice([100, 100, 100, 75]).item(),
    }
    hours = rng.choice([4, 12, 30, 60]).item()
    if rng.random() < 0.5:
        load = {"shape": "home", "charge_a": 0.25 * rated_ah, "base_a": 0.02 * rated_ah}
        load |= {"peak_a": 0.25 * rated_ah, "top_v": cycle.top_v + 0.04, "bottom_v": cycle.bottom_v}
        load |= {"absorb_v": cycle.top_v - 0.08, "float_v": cycle.top_v - 0.17}
        hours *= 3
    bms = {"balancer": rng.choice(["bleed", "active"]).item(), "start_v": cycle.top_v - 0.15}
    bms["balance_a"] = rated_ah * (0.001 if bms["balancer"] == "bleed" else 0.008)
    row_s, step_a = rng.choice([30, 60, 120]).item(), rng.choice([0.0001, 0.001]).item() * rated_ah
    tables = base.model_dump(exclude_unset=True) | {"load": [load], "fault": faults}
    tables["monitor"]["channels"] = [[*range(1, cells // 2 + 1)]] * 2
    tables["plant"] |= {
        "capacity_ah": (sizes * rated_ah / speedup).tolist(),
        "soc_pct": (100 * soc.clip(0.02, 1)).tolist(),
        "resistance_scale": scale.tolist(),
        "spread": {"resistance_pct": 0},
        "ambient_c": (rng.uniform(12, 30) + np.linspace(0, rng.uniform(0, 3), cells)).tolist(),
        "voltage_noise_mv": rng.uniform(0.2, 1),
        "voltage_offset_mv": rng.uniform(0.3, 2),
        "current_offset_a": rng.uniform(0, 0.001) * rated_ah,
        "current_noise_a": 0.0005 * rated_ah,
        "bms": bms if rng.random() < 0.5 else {},
    }
    with TemporaryDirectory() as folder:
        tables["plant"]["cell"] = str(path := Path(folder) / "made-up.json")
        save_cell(made_up_cell(makes[rng.integers(len(makes))], rng), path)
        log, truth = record(type(base).model_validate(tables), number, row_s, hours)
    current_a = np.round(log.current_a * rng.uniform(0.98, 1.02) / step_a) * step_a
    current_a[np.abs(current_a) < rng.choice([0, 0.002, 0.006]) * rated_ah] = 0
    if rng.random() < 0.25:  # the current is read a row after the cells
        current_a = np.r_[current_a[1:], current_a[-1]]
    return replace(log, current_a=current_a), truth, cell


def named(found):
    return {(finding.code, finding.cell) for finding in found.findings}


def trial(number):
    """What a sound pack is accused of; and the question put to it, with whether its limit held."""
    log, truth, _ = drawn(number)
    sound = survey(log)
    usable_ah = (truth.end_soc * truth.capacity_ah).min()
    usable_ah += ((1 - truth.end_soc) * truth.capacity_ah).min()
    stated = [question for question in CODES if np.isfinite(limit(sound, question))]
    question, held = stated[number // 7 % len(stated)] if stated else None, None
    if question:
        log, truth, cell = drawn(number, question, JUST_OVER * limit(sound, question))
        found = named(survey(log))
        held = any((code, cell + 1) in found for code in CODES[question])
        under = np.sort(truth.end_soc)[len(truth.end_soc) // 2] - truth.end_soc[cell]
        if question == "Low" and under < limit(sound, question):  # the BMS has mended it
            question, held = None, None
    return sound.findings, question, held, sound.usable_ah / usable_ah - 1


def main(numbers):
    accused, tried, held, errors = 0, Counter(), Counter(), []
    for number in numbers:
        findings, question, shown, error = trial(number)
        accused += bool(findings)
        tried[question] += 1
        held[question] += bool(shown)
        errors.append(error)
        if findings or shown is False:
            print(
                number,
                [found.detail for found in findings],
                f"{question} missed" * (shown is False),
            )
    print(f"{accused} of {len(errors)} sound packs have a finding")
    for question in CODES:
        print(f"{question}: the limit held in {held[question]} of {tried[question]}")
    known = 100 * np.abs(errors)[np.isfinite(errors)]
    print(f"the string's charge is given in {len(known)}; errors at 50, 90 and 100 %:", end=" ")
    print(np.percentile(known, [50, 90, 100]).round(1))


if __name__ == "__main__":
    main(range(*map(int, sys.argv[1].split(":"))))
