"""A survey: each cell's figures, with how sure they are. SOC runs from 0 to 1 here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Bools, Floats
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C
from service.core.safety.faults import Symptom
from service.core.tuning import LEAST_OHMICS, PROOF_SIGMAS
from service.files.errors import InputError
from service.lab.logfiles import PackLog
from service.lab.survey.emergencies import emergencies
from service.lab.survey.findings import believed, fits, trusted_cells
from service.lab.survey.idle import with_idle_gaps
from service.lab.survey.repeats import without_repeats
from service.lab.survey.sizing import Size, sized
from service.lab.survey.start import start_soc
from service.lab.survey.stranded import Stranded, stranded
from service.lab.survey.track import Track, follow

# The estimator's sigmas hold for cells that differ as it expects, each with a thermistor. A log
# has fewer of those, and a distance is no truer than the slope of the curve that it is read off.
CAUTION, LEAST_SIGMA = 1.5, 0.001
SLOPE_ERROR, LEARNT_SLOPE_ERROR, WRONG_SLOPE_ERROR = 0.05, 0.2, 1.0
LOADED_C_RATE = 0.02
SHARE_ERROR = 0.15  # a step between two rows holds some polarisation, which a joint lacks


@dataclass(frozen=True)
class Survey:
    """A cell whose reading is false has NaN throughout, and no part in the mean."""

    log: PackLog
    label: CellModel
    size: Size
    track: Track
    findings: list[Symptom]
    trusted: Bools
    start_soc: Floats
    start_sigma: Floats  # like `end_sigma`, of the distance from the pack's mean
    end_soc: Floats
    end_sigma: Floats
    capacity_ah: Floats
    capacity_sigma: Floats  # as a share, against the pack's mean
    resistance_ohm: Floats  # half full, at the log's mean temperature; NaN without a load
    resistance_sigma: Floats  # as a share, against the pack's mean
    stranded: Stranded

    @property
    def fits(self) -> bool:
        """Whether the log is of the pack that was named. If not, no figure is to be relied on."""
        return fits(self.findings)

    @property
    def notes(self) -> tuple[str, ...]:
        if not (coverage := self.size.model.coverage):
            return self.log.notes
        low, high = 100 * coverage.low_soc, 100 * coverage.high_soc
        said = f"the cell was learnt from the log, between {low:.0f} and {high:.0f} % SOC"
        if self.size.model.guessed:
            said = "the log is too short or too flat to learn the cell from"
        rough = "the mean capacity and the level of the SOC are rough"
        return (*self.log.notes, f"{said}; {rough}")

    @property
    def hours(self) -> float:
        return float(self.log.time_s[-1]) / 3600


def survey(
    log: PackLog, label: CellModel, show: Callable[[float], None] = lambda _: None
) -> Survey:
    """`label` is the cell as its owner knows it. `show` hears the share that is done."""
    _check(log)
    half = np.array([0.5])
    urgent, log = emergencies(log, label)
    log = without_repeats(log, float(label.at(half, ROOM_C).r0_ohm[0]))
    log = with_idle_gaps(log, label)
    size = sized(log, label)
    track = follow(log, size, show)
    findings = believed(urgent, track.symptoms, size)
    trusted = trusted_cells(log, findings)
    final, health = track.final, track.final.health
    slope_error = LEARNT_SLOPE_ERROR if size.model.coverage else SLOPE_ERROR
    if not fits(findings):
        slope_error = WRONG_SLOPE_ERROR

    def known(values: Floats) -> Floats:
        return np.where(trusted, values, np.nan)

    def widened(sigma: Floats, values: Floats) -> Floats:
        by_slope = slope_error * (values - values[trusted].mean())
        return known(np.sqrt((CAUTION * sigma) ** 2 + by_slope**2 + LEAST_SIGMA**2))

    first_soc, first_sigma = start_soc(log, track, trusted)
    end_sigma = widened(np.hypot(final.relative_sigma, health.bias_bound / PROOF_SIGMAS), final.soc)
    capacity_sigma = widened(health.capacity_sigma, np.log(final.capacity_ah))
    correlation = health.covariance / (final.relative_sigma * health.capacity_sigma + 1e-12)
    pack = final.soc, end_sigma, final.capacity_ah, capacity_sigma, np.clip(correlation, -1, 1)
    resistance, resistance_sigma = _resistance(log, track, size.model.capacity_ah)
    usual_ohm = size.model.at(half, float(log.temperature_c.mean())).r0_ohm
    return Survey(
        log=log,
        label=label,
        size=size,
        track=track,
        findings=findings,
        trusted=trusted,
        start_soc=known(first_soc),
        start_sigma=widened(first_sigma, first_soc),
        end_soc=known(final.soc),
        end_sigma=end_sigma,
        capacity_ah=known(final.capacity_ah),
        capacity_sigma=capacity_sigma,
        resistance_ohm=known(usual_ohm * resistance),
        resistance_sigma=known(CAUTION * resistance_sigma / resistance),
        stranded=stranded(*(values[trusted] for values in pack)),
    )


def _check(log: PackLog) -> None:
    read = np.isfinite(log.cell_v) & np.isfinite(log.current_a)[:, None]
    if len(unread := np.flatnonzero(~read.any(axis=0))):
        raise InputError(
            f"{log.name}: cell {unread[0] + 1} never reads a voltage; mend or remove its column"
        )


def _resistance(log: PackLog, track: Track, capacity_ah: float) -> tuple[Floats, Floats]:
    """Over the model's, with sigmas. At the knees it soaks up other errors, hence a median."""
    squares = np.nancumsum(log.current_a**2)[track.rows]
    rows = np.diff(track.rows, prepend=-1)
    loaded = np.diff(squares, prepend=0) / rows > (LOADED_C_RATE * capacity_ah) ** 2
    if not loaded.any():
        return np.nan * track.share, np.nan * track.share
    resistance: Floats = np.maximum(np.median(track.resistance[loaded], axis=0), LEAST_OHMICS)
    # A joint may have come loose late in the log.
    named = [s.cell - 1 for s in track.symptoms if s.cell and s.code == "cell-resistance"]
    share = track.share[named]
    usual, sigma = np.median(resistance), track.final.health.resistance_sigma.copy()
    resistance[named], sigma[named] = usual * share, usual * SHARE_ERROR * share
    return resistance, sigma
