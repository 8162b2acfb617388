"""Each cell's resistance, from its share of the pack's voltage steps.

The cells are compared with each other, and the current says only where to look. So it does not
matter that a BMS reads the current at another instant. The regression is Huber's (1964).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.arrays import Floats, Ints
from service.lab.survey.rows import Rows

STEP_SHARE = 0.1  # of the log's heavy current
LEAST_STEP_V, NOISE_V = 0.002, 0.001
PLATEAU_V, PLATEAU_REACH_V, KNEE_V = 3.27, 0.14, 0.03  # of LiFePO4
MOST_STEPS, RECENT_STEPS, LATEST_STEPS = 20_000, 300, 8
SHARE_ERROR = 0.15  # of a cell's excess: a step holds some polarisation, which a joint lacks
POLARISATION, POLARISATION_S = 1.6, 40.0  # over the ohmic drop, in a make that has much
MOST_TIMES, DRIFT_SHARE, FEWEST_AGAINST = 4.0, 0.25, 4
CHANGED_SIGMAS, HUBER_SIGMAS = 5.0, 2.0


class Shares(NamedTuple):
    """Times the median cell's resistance. Without a step, each is 1 and its sigma infinite."""

    times: Floats
    sigma: Floats

    @property
    def excess(self) -> Floats:
        """Over 1, shrunk to nothing where it is within the noise."""
        over = self.times - 1
        return np.asarray(over * over**2 / (over**2 + self.sigma**2))


@dataclass(frozen=True)
class Steps:
    rows: Ints  # each step ends at its row
    pack_v: Floats
    cell_v: Floats  # [step, cell]
    sigma_v: Floats
    ohm: float  # of the middle cell; NaN without a step
    dilution: float  # a step between slow rows holds polarisation too, beside which a joint is less
    against: bool  # the voltages move against the current

    def shares(self, row: int) -> Shares:
        """As they were at that row. The latest few steps count alone if they show a change."""
        end = max(int(np.searchsorted(self.rows, row, "right")), min(len(self.rows), LATEST_STEPS))
        recent, scatter = self._fit(max(end - RECENT_STEPS, 0), end, 1.0)
        latest, _ = self._fit(max(end - LATEST_STEPS, 0), end, scatter)
        changed = latest.times - recent.times > CHANGED_SIGMAS * latest.sigma
        return Shares(*np.where(changed, latest, recent))

    def _fit(self, first: int, end: int, scatter: Floats | float) -> tuple[Shares, Floats]:
        """`scatter` is the least error to expect, over `sigma_v`."""
        x, y = self.pack_v[first:end, None], np.nan_to_num(self.cell_v[first:end])
        weight = usual = np.isfinite(self.cell_v[first:end]) / self.sigma_v[first:end] ** 2
        for _ in range(6):
            information = (weight * x * x).sum(axis=0) + 1e-12
            times = 1 + (weight * x * (y - x)).sum(axis=0) / information
            off = np.abs(y - times * x) * np.sqrt(usual)
            scale = np.maximum(1.5 * np.median(off, axis=0) if len(off) else 0, scatter)
            weight = usual / scale**2 / np.maximum(off / scale / HUBER_SIGMAS, 1)
        times /= max(float(np.median(times)), 0.1)
        sigma = np.hypot(information**-0.5, SHARE_ERROR * np.hypot(times - 1, 0.1))
        # The worst steps count here: where readings are not simultaneous, they come in runs.
        worst = np.maximum(np.sqrt((off**2).sum(axis=0) / max(len(off), 1)) / 2, scale)
        shares = Shares(times, np.where(information > 1e-6, sigma, np.inf))
        return shares, np.median(worst) + scale - 1


def steps_of(rows: Rows, plateau: bool) -> Steps:
    step_a, pack_v = np.diff(rows.current_a, prepend=np.nan), np.diff(rows.middle_v, prepend=np.nan)
    heavy_a = np.percentile(np.abs(rows.current_a), 99.5)
    usable = (rows.counted_s > 0) & np.isfinite(pack_v)
    stepped = usable & (np.abs(step_a) > STEP_SHARE * heavy_a)
    if plateau and stepped.any():
        # On a knee, the charge of one row moves a cell more than its resistance does.
        least_ohm = np.percentile(np.abs(pack_v / np.where(stepped, step_a, 1))[stepped], 25)
        plateau_v = PLATEAU_V + least_ohm * rows.current_a[:, None]
        low_v, high_v = plateau_v - PLATEAU_REACH_V, plateau_v + PLATEAU_REACH_V
        flat = np.mean((rows.cell_v < low_v) | (rows.cell_v > high_v), axis=1) < 0.3
        usable &= np.where(np.diff(np.abs(rows.current_a), prepend=0) > 0, np.roll(flat, 1), flat)
    stepped &= usable
    # The voltages may show a step one row before the current does, or one row after.
    choices = (np.flatnonzero(stepped)[:, None] + np.array([0, -1, 1])).clip(1, len(pack_v) - 1)
    step_a, each = step_a[stepped], np.arange(len(choices))
    with_v = np.nan_to_num(pack_v[choices]) * np.sign(step_a)[:, None]
    with_v[:, 1:] *= (usable & ~stepped)[choices[:, 1:]] / 2
    least_v = max(LEAST_STEP_V, 2 * rows.resolution_v)
    largest_v = with_v[each, np.abs(with_v).argmax(axis=1)]
    votes = np.sign(largest_v[np.abs(largest_v) >= least_v])
    against = bool(-votes.sum() >= max(FEWEST_AGAINST, len(votes) / 2))
    if against:  # a knee can mislead the steps, but then the cells still fill as they are charged
        against = bool(np.nansum(rows.current_a * rows.counted_s * pack_v) < 0)
    # What moves against its step is the charge's doing, and no resistance's.
    way = -1 if against else 1
    at = choices[each, (way * with_v).argmax(axis=1)]
    clear = way * np.sign(step_a) * pack_v[at] >= least_v
    ohm = float(np.median(np.abs(pack_v[at] / step_a))) if clear.any() else np.nan
    at = np.unique(at[clear])
    calm = np.ones(len(pack_v), dtype=bool)
    calm[at], calm[stepped] = False, False
    at = at[:: len(at) // MOST_STEPS + 1]

    def moved_v(at: Ints) -> Floats:
        return rows.cell_v[at] - rows.cell_v[at - 1]

    def drift_v(at: Ints) -> Floats:
        """How far a cell moves with no step at all."""
        at = at.clip(1, len(pack_v) - 1)
        by_load_v = MOST_TIMES * ohm * np.abs(rows.current_a[at] - rows.current_a[at - 1])
        own_v = np.abs(moved_v(at) - pack_v[at, None]) + DRIFT_SHARE * np.abs(pack_v[at, None])
        left_v = np.nan_to_num(own_v - by_load_v[:, None])
        return np.where(calm[at, None], left_v.clip(0), 0.0)

    noise_v = np.hypot(NOISE_V, 0.5 * rows.resolution_v)
    sigma_v = np.hypot(noise_v, np.maximum(drift_v(at - 1), drift_v(at + 1)))
    row_s = float(np.median(rows.counted_s[at])) if len(at) else 0.0
    dilution = 1.2 + POLARISATION * -np.expm1(-row_s / POLARISATION_S)
    cell_v = moved_v(at)
    if plateau:  # one cell may be on a knee alone
        calmer = at - (np.abs(rows.current_a[at]) > np.abs(rows.current_a[at - 1]))
        most_v = KNEE_V + MOST_TIMES * ohm * np.abs(rows.current_a[calmer, None])
        cell_v[np.abs(rows.cell_v[calmer] - rows.middle_v[calmer, None]) > most_v] = np.nan
    return Steps(at, pack_v[at], cell_v, sigma_v, ohm or np.nan, dilution, against)
