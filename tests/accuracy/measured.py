"""The estimator scored on measured drive and dynamic runs, each with a model that never saw it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from service.files.cells import PRESETS, load_cell
from service.lab.fitting import fit
from service.lab.logfiles import read_log
from service.lab.tracking.track import replay_log

ADDED_A = 0.025
LATE_START_SOC = 0.6
SETTLING_S = 600.0
# The capacity that each reference SOC is a share of.
OTHER_MAKES = {
    "lfp-102ah/charge_??_[45]?c": 102.0,
    "lfp-102ah/charge_c2_aged_55c": 81.3,
    "lfp-280ah/ocv_*": 302.3,
    "lfp-2ah/*": 2.075,
    "lfp-1p2ah/*": 1.2,
}
# These were never looked at under a family while its constants were set.
UNTUNED = {f"a123-26650-lfp/{run}": 2.5 for run in ("dynamic_5c", "dynamic_45c", "drive_*_30c")}


class Score(NamedTuple):
    rmse_pct: float
    covered: float  # share of samples with the reference within 3 sigma
    median_sigma_pct: float


class Scores(NamedTuple):
    cell: str
    run: str
    plain: Score  # from full
    offset: Score  # from full, with 25 mA added to the current
    late: Score  # from 60 %, under load, after the first ten minutes


def held_out(folder):
    """Each run to be scored, with a model fitted on all of the cell's other files."""
    for cell in PRESETS:
        preset = load_cell(cell)
        paths = sorted((folder / cell).glob("*.csv.gz"))
        logs = {path.name.removesuffix(".csv.gz"): read_log(path) for path in paths}
        for run, log in logs.items():
            if run.startswith(("drive", "dynamic")):
                model = fit(
                    [other for other in logs.values() if other is not log],
                    name=cell,
                    capacity_ah=preset.capacity_ah,
                    min_v=preset.min_v,
                    max_v=preset.max_v,
                )
                yield run, log, model


def with_offset(log, added_a=ADDED_A):
    return replace(log, current_a=log.current_a + added_a)


def started_late(log, soc=LATE_START_SOC):
    first = np.argmax((log.reference_soc <= soc) & (np.abs(log.current_a) > 0.2))
    return replace(
        log,
        time_s=log.time_s[first:] - log.time_s[first],
        current_a=log.current_a[first:],
        voltage_v=log.voltage_v[first:],
        temperature_c=log.temperature_c[first:],
        reference_soc=log.reference_soc[first:],
    )


def score(log, model, from_s=0.0):
    track = replay_log(replace(log, reference_soc=None), model, labelled=model.guessed)
    counted = log.time_s >= from_s
    error, sigma = (track.soc - log.reference_soc)[counted], track.sigma[counted]
    return Score(
        100 * np.sqrt(np.mean(error**2)),
        np.mean(np.abs(error) <= 3 * sigma),
        100 * np.median(sigma),
    )


def other_makes(folder, runs=OTHER_MAKES):
    """Each run of the LiFePO4 cells that have no preset, with the family at their capacity."""
    for pattern, capacity_ah in runs.items():
        for path in sorted(folder.glob(f"{pattern}.csv.gz")):
            log, model = read_log(path), load_cell("lfp").scaled(capacity_ah)
            yield f"{path.parent.name}/{path.name.removesuffix('.csv.gz')}", log, model


def pooled(scores):
    """The mean of each figure over several runs."""
    return Score(*np.mean(list(scores), axis=0))


def score_all(folder):
    for run, log, model in held_out(folder):
        late = score(started_late(log), model, SETTLING_S)
        yield Scores(model.name, run, score(log, model), score(with_offset(log), model), late)
