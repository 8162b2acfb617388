"""The daemon's estimator and diagnoses, run over a pack's log."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats, Ints
from service.core.account import Account
from service.core.diagnosis.health import weak_cells
from service.core.diagnosis.noise import Noise
from service.core.diagnosis.peers import Peers, lifted
from service.core.diagnosis.steps import Scale, Scan
from service.core.estimation.estimator import Estimator
from service.core.estimation.interface import Estimate
from service.core.estimation.settings import EstimatorSettings
from service.core.safety.faults import FAULTS, Symptom
from service.core.tuning import WINDOW_S
from service.lab.logfiles import PackLog
from service.lab.survey.samples import samples
from service.lab.survey.sizing import Size

# Corrections take most of the time. Under load they still come at every half point of SOC.
WINDOWS, LONGEST_WINDOW_S = 400, 180.0
SAMPLES_A_WINDOW = 30


@dataclass(frozen=True)
class Track:
    """The arrays are by correction, then by cell."""

    rows: Ints  # of the log
    soc: Floats
    sigma: Floats
    relative_sigma: Floats
    resistance: Floats  # over the model's
    final: Estimate
    share: Floats  # of each cell in a step of the load, at the end
    leak: Floats  # SOC an hour, of the cells that were found to leak
    unseen_leak: float  # the fastest that the log does not rule out for the median cell
    symptoms: list[Symptom]  # those that stand at the end, and all that would have latched


def follow(log: PackLog, size: Size, show: Callable[[float], None]) -> Track:
    """`show` hears the share that is done."""
    rows, cells = log.cell_v.shape
    step_v = _resolution_v(log.cell_v)
    settings = EstimatorSettings(
        capacity_error_pct=100 * size.capacity_error,
        # At rest a rounded reading keeps its error, however many rows there are.
        voltage_offset_mv=min(1000 * max(step_v, 0.001) / 2, 50),
    )
    window_s = min(max(log.time_s[-1] / WINDOWS, WINDOW_S), LONGEST_WINDOW_S)
    capacity_ah = np.full(cells, size.model.capacity_ah)
    estimator = Estimator(size.model, capacity_ah, settings, window_s, learns=False)
    noise, peers, account = Noise.blank(step_v), Peers.blank(cells), Account(np.zeros(cells))
    ohm = size.model.at(np.full(cells, 0.5), np.nan).r0_ohm

    breaks = {rows - 1, *(gap.row - 1 for gap in log.gaps)}
    latched: dict[tuple[str, int | None], Symptom] = {}
    inferred: list[Symptom] = []
    kept: list[tuple[int, Floats, Floats, Floats, Floats]] = []
    health = None
    for row, sample in samples(log, window_s / SAMPLES_A_WINDOW):
        estimate = estimator.update(sample, last=row in breaks)
        noise.add(sample.cell_v)
        account, read = account.after(sample, capacity_ah), np.isfinite(sample.cell_v)
        scan = Scan(account.time_s, sample, sample.cell_v if read.all() else None, np.zeros(cells))
        _, seen = peers.watch(scan, Scale(size.model, ohm, noise.sigma_v, ohm.item(0)), account)
        if estimate.health is not health and np.isfinite(estimate.soc).all():
            health = estimate.health
            if read.any():
                of_cells = peers.judge(size.model, sample, account, estimate)
                inferred = [*of_cells, *weak_cells(health)]
                seen += inferred
            sigmas = estimate.sigma, estimate.relative_sigma
            kept.append((row, estimate.soc, *sigmas, lifted(health.resistance)))
            show(row / rows)
        if not peers.shares.step_s_ago:  # the sensor works, so it missed a pulse between two rows
            latched.pop(("current-mismatch", None), None)
        latched |= {(s.code, s.cell): s for s in seen if FAULTS[s.code].latches}
    standing = [symptom for symptom in inferred if not FAULTS[symptom.code].latches]
    at, soc, sigma, relative_sigma, resistance = map(np.array, zip(*kept, strict=True))
    symptoms = [*latched.values(), *standing]
    share = np.where(peers.resistive > 0, peers.resistive, peers.shares.measured()[0])
    leak, unseen = peers.leaks.likeliest, float(np.median(peers.leaks.unseen))
    history = at, soc, sigma, relative_sigma, resistance
    return Track(*history, estimate, share, leak, unseen, symptoms)


def _resolution_v(cell_v: Floats) -> float:
    """The least difference between two readings, which shows how they were rounded."""
    some_v = cell_v[:: len(cell_v) // 2000 + 1]
    steps_v = np.diff(np.unique(some_v[np.isfinite(some_v)].round(5)))
    return min(float(steps_v.min(initial=1.0)), 0.02)
