"""A survey: each cell's figures, with how sure they are. SOC runs from 0 to 1 here."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from drivers.arrays import Bools, Floats
from service.core.cells.model import CellModel
from service.files.errors import InputError
from service.lab.logfiles import PackLog
from service.lab.survey.chemistry import chemistry, ruled_out
from service.lab.survey.emergencies import emergencies
from service.lab.survey.findings import KINDS, Finding, duration, gravest_first, rounded
from service.lab.survey.judge import Judged, judge
from service.lab.survey.lag import aligned
from service.lab.survey.readings import false_readings
from service.lab.survey.resistance import Steps, steps_of
from service.lab.survey.rows import rows_of
from service.lab.survey.stranded import Stranded, stranded
from service.lab.survey.track import Moment, Size, Track, follow
from service.lab.survey.verdicts import Apart, soc_apart, swing_apart

MEASURED_SIZE = 0.1  # sigma, as a share
LABEL_SHARES = 0.45, 2.0  # a cell's capacity over its label's, as the daemon accepts it
# A distance is no truer than the curve that it is read off, or than the capacity.
SLOPE_ERROR, LEAST_SIGMA = 0.05, 0.001
RATED_ERROR, MOST_ERROR = 0.12, 0.35
READ_SHARE, UNLOGGED_SOC = 0.3, 0.05


@dataclass(frozen=True)
class Survey:
    """A cell whose reading is false has NaN throughout, and no part in the middle."""

    log: PackLog
    label: CellModel
    rated: bool  # the label's capacity is the owner's word
    track: Track
    judged: Judged
    findings: list[Finding]
    trusted: Bools
    start_soc: Floats
    start_sigma: Floats  # like `end_sigma`, of the distance from the middle cell
    end_soc: Floats
    end_sigma: Floats
    size: Floats  # each cell's capacity over the middle cell's
    size_sigma: Floats  # as a share
    resistance_ohm: Floats  # as a step in the load meets it; NaN without one
    resistance_sigma: Floats  # as a share, against the middle cell
    stranded: Stranded  # in units of the middle cell's capacity

    @property
    def fits(self) -> bool:
        """Whether the log is of the pack that was named. If not, no figure is to be relied on."""
        return all(KINDS[finding.code].question != "Wrong pack" for finding in self.findings)

    @property
    def alarms(self) -> list[Finding]:
        return [finding for finding in self.findings if KINDS[finding.code].alarm]

    @property
    def middle_ah(self) -> float:
        """The middle cell's capacity; NaN if the log does not show it."""
        size = self.track.size
        return size.capacity_ah if size.sigma < MEASURED_SIZE else np.nan

    @property
    def capacity_ah(self) -> Floats:
        return self.size * self.middle_ah

    @property
    def usable_ah(self) -> float:
        return self.stranded.usable * self.middle_ah


def survey(
    log: PackLog,
    label: CellModel | None = None,
    capacity_ah: float | None = None,
    show: Callable[[float], None] = lambda _: None,
) -> Survey:
    """`label` gives the chemistry alone, and never its capacity. `show` hears the share done."""
    _check(log)
    log = aligned(log)
    rows, rated = rows_of(log), capacity_ah is not None
    if label is None:
        label, note = chemistry(rows)
        log = replace(log, notes=(*log.notes, note))
    label = label.scaled(capacity_ah or label.capacity_ah)
    mismatch = ruled_out(rows, label, rated)
    # The label's limits mean nothing if it is another chemistry's.
    model = chemistry(rows).model if mismatch else label
    steps = steps_of(rows, model.has_plateau)
    urgent, sound = emergencies(log, model)
    misread, sound = false_readings(sound, steps, model)
    if sound is not log:
        steps = steps_of(rows := rows_of(sound), model.has_plateau)
    track = follow(sound, rows, steps, model, rated and not mismatch, show)

    read = np.isfinite(sound.cell_v).sum(axis=0)
    trusted = read >= READ_SHARE * np.median(read)
    first, last = track.moments[0], track.moments[-1]
    # Without a capacity, charge on a plateau cannot be put in points.
    soc_error = max(min(track.size.sigma, RATED_ERROR if rated else np.inf), SLOPE_ERROR)
    slope_error = min(soc_error, MOST_ERROR)
    start, end = (_widened(soc_apart(at, trusted, at.level), slope_error) for at in (first, last))
    swing = _widened(swing_apart(last, trusted), SLOPE_ERROR)
    likeliest = stranded(last, trusted, _soc(last, trusted), end, swing)
    end = end._replace(value=likeliest.soc - np.sort(likeliest.soc[trusted])[trusted.sum() // 2])
    judged = judge(sound, track, trusted, end, soc_error, steps.dilution)
    wrong = _wrong_pack(mismatch, steps, track.size, capacity_ah)
    times, sigma = np.where(trusted & np.isfinite(last.shares.sigma), last.shares, np.nan)
    return Survey(
        log=replace(log, notes=(*sound.notes, *_notes(track))),
        label=label,
        rated=rated,
        track=track,
        judged=judged,
        findings=gravest_first(urgent + (wrong or misread + judged.findings)),
        trusted=trusted,
        start_soc=_soc(first, trusted),
        start_sigma=start.sigma,
        end_soc=likeliest.soc,
        end_sigma=end.sigma,
        size=likeliest.size,
        size_sigma=swing.sigma / (1 + swing.value),
        resistance_ohm=steps.ohm * times,
        resistance_sigma=sigma / times.clip(0.1),
        stranded=likeliest,
    )


def _check(log: PackLog) -> None:
    read = np.isfinite(log.cell_v).any(axis=0)
    if log.at_zero is not None and read.any():
        read |= log.at_zero.any(axis=0)
    if len(unread := np.flatnonzero(~read)):
        raise InputError(
            f"{log.name}: cell {unread[0] + 1} never reads a voltage; mend or remove its column"
        )


def _soc(moment: Moment, trusted: Bools) -> Floats:
    soc = moment.level + moment.cells @ (1, moment.level - 0.5, 0)
    return np.where(trusted, soc.clip(0, 1), np.nan)


def _widened(apart: Apart, share: float) -> Apart:
    return Apart(apart.value, np.sqrt(apart.sigma**2 + (share * apart.value) ** 2 + LEAST_SIGMA**2))


def _wrong_pack(mismatch: str, steps: Steps, size: Size, label_ah: float | None) -> list[Finding]:
    if steps.against:
        return [Finding("current-reversed", "the cells' voltages move against the current")]
    if label_ah and not mismatch:
        least, most = size.own_ah / label_ah * np.exp([-2 * size.sigma, 2 * size.sigma])
        if most < LABEL_SHARES[0] or least > LABEL_SHARES[1]:
            mismatch = f"the cells behave as if they held about {rounded(size.own_ah, 2)} Ah"
    return [Finding("pack-mismatch", mismatch)] if mismatch else []


def _notes(track: Track) -> list[str]:
    if abs(track.unlogged) < UNLOGGED_SOC or not track.unlogged_h:
        return []
    way, time = "entered" if track.unlogged > 0 else "left", duration(3600 * track.unlogged_h)
    charge_ah = abs(track.unlogged) * track.size.capacity_ah
    if charge_ah / track.unlogged_h < 0.002 * track.size.capacity_ah:
        return []
    return [
        f"about {rounded(charge_ah, 2)} Ah {way} the pack in the {time} in which the current "
        "reads 0, as where a BMS has a dead band"
    ]
