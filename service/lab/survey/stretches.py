"""A log in stretches of a few hundred points. A point is the mean of rows that are much alike."""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from drivers.arrays import Floats, Ints
from service.core.cells.model import CellModel
from service.core.cells.tables import ROOM_C, arrhenius
from service.lab.logfiles import PackLog
from service.lab.survey.balancer import balancing
from service.lab.survey.resistance import Shares, Steps
from service.lab.survey.rows import Rows, known_means

TAUS_S = (40.0, 400.0, 3000.0)
ACTIVATION_K = 3000.0
# A new point begins when one of these has passed.
POINT_V, POINT_SOC, POINT_S, FEWEST_POINTS = 0.012, 0.02, 3600.0, 100
STRETCH_POINTS, STRETCH_S = 300, 7 * 86400.0
MOST_THINNED, NEARLY = 6, 0.9
# The current that may flow unlogged, as C-rates.
GAP_C_RATE, DEAD_BAND_C_RATES = 0.3, (0.002, 0.02)
COUNT_ERROR, SAMPLING_ERROR = 0.02, 0.3  # of the charge, and of a step that falls between two rows


@dataclass(frozen=True)
class Stretch:
    """By point. Charge is in units of the guessed capacity, and counts from the point before."""

    rows: slice
    time_s: Floats
    hours: Floats  # since the last point of the stretch before
    charge: Floats
    charge_variance: Floats
    unlogged_variance: Floats  # of the SOC that flowed in a gap, or while the current read 0
    at_zero: Floats  # the share of the time in which it read 0
    drives: Floats  # [point, 1 + lags]: the C-rate, then its lagged means
    cold: Floats  # [point, cell]: resistance over that at room temperature
    cell_v: Floats  # less each cell's excess of ohmic drop
    excess_v: Floats
    logged: Floats  # [point, cell]: the C-rate of the BMS's balancer
    logged_charge: Floats  # summed over the stretch, as is the next
    possible_h: Floats
    shares: Shares


def lagged(values: Floats, kept: Floats, first: float = 0.0) -> Floats:
    """A first-order lag, which keeps that share of its state at each value."""
    pairs = zip(kept.data, ((1 - kept) * values).data, strict=True)
    states = accumulate(pairs, lambda state, pair: state * pair[0] + pair[1], initial=float(first))
    return np.fromiter(states, float)[1:]


class Stretches:
    def __init__(self, log: PackLog, rows: Rows, steps: Steps, model: CellModel) -> None:
        """The model's capacity is the unit of charge, and may be far out."""
        self._log, self._rows, self._steps, self._model = log, rows, steps, model
        self._ohm = 0.0 if math.isnan(steps.ohm) else steps.ohm
        self._c_rate = c_rate = rows.current_a / model.capacity_ah
        self._each_h = np.diff(rows.time_s, prepend=0) / 3600
        self._charge = np.cumsum(c_rate * rows.counted_s / 3600)
        self._drives = np.column_stack([c_rate, *(self._lagged(tau_s) for tau_s in TAUS_S)])
        drop_v = self._ohm * rows.current_a
        self._ends_v = [of.reduce(rows.cell_v, axis=1) - drop_v for of in (np.fmin, np.fmax)]
        self._starts = starts = self._point_starts()
        by_time = np.diff(rows.time_s[starts], prepend=0).clip(0, STRETCH_S / 4) / STRETCH_S
        load = np.cumsum(np.maximum(by_time, 1 / STRETCH_POINTS))
        cuts = np.searchsorted(load, np.linspace(0, load[-1], math.ceil(load[-1] - 0.3) + 1)[1:-1])
        self._parts = list(pairwise(np.unique(np.r_[0, cuts, len(starts)]).tolist()))
        loaded = np.abs(c_rate[c_rate != 0])
        self._band = float(np.clip(loaded.min(initial=1.0), *DEAD_BAND_C_RATES))

    def __len__(self) -> int:
        return len(self._parts)

    def __getitem__(self, index: int) -> Stretch:
        return self._stretch(*self._parts[index])

    def split(self, index: int, point: int) -> None:
        first, end = self._parts[index]
        self._parts[index : index + 1] = (first, first + point), (first + point, end)

    def widest(self) -> Stretch:
        """The shortest run of points that shows nearly as much of the cells' curve as any."""
        if len(self) == 1:
            return self._stretch(0, len(self._starts))
        low_v, high_v = (median_filter(ends_v[self._starts], 3) for ends_v in self._ends_v)
        sizes = [STRETCH_POINTS * stride for stride in range(1, MOST_THINNED + 1)]
        spans_v = np.array(
            [maximum_filter1d(high_v, n) - minimum_filter1d(low_v, n) for n in sizes]
        )
        thinned = int((spans_v.max(axis=1) >= NEARLY * spans_v.max()).argmax())
        best = np.flatnonzero(spans_v[thinned] == spans_v[thinned].max())
        # The middle of the first run of equally good windows leaves a margin at both ends.
        centre, size = int(best[best - np.arange(len(best)) == best[0]].mean()), sizes[thinned]
        first = max(min(centre - size // 2, len(low_v) - size), 0)
        return self._stretch(first, min(first + size, len(low_v)), thinned + 1)

    def _lagged(self, tau_s: float) -> Floats:
        kept = np.exp(-3600 * self._each_h / tau_s)
        return lagged(self._c_rate * (self._rows.counted_s > 0), kept)

    def _point_starts(self) -> Ints:
        rows, span_s = self._rows, float(self._rows.time_s[-1])
        ends_v, read = self._ends_v, np.flatnonzero(np.isfinite(rows.middle_v))
        jitter_v = max(
            float(np.median(np.abs(np.diff(v[read], prepend=v[read[0]])))) for v in ends_v
        )
        point_v, point_s = max(POINT_V, 6 * jitter_v), min(POINT_S, span_s / FEWEST_POINTS)
        # In these units, a change of 1 begins a point.
        after_gaps = np.cumsum(rows.counted_s == 0)
        marks = *(v / point_v for v in ends_v), self._charge / POINT_SOC
        marks += (rows.time_s / max(point_s, 1e-9) + after_gaps,)
        starts, (low, high, charge, time) = [], (math.inf,) * 4
        for row, a, b, c, d in zip(read.data, *(mark[read].data for mark in marks), strict=True):
            if abs(a - low) > 1 or abs(b - high) > 1 or abs(c - charge) > 1 or abs(d - time) >= 1:
                starts.append(row)
                low, high, charge, time = a, b, c, d
        return np.array(starts)

    def _stretch(self, first: int, end: int, stride: int = 1) -> Stretch:
        rows, every = self._rows, np.r_[self._starts, len(self._rows.time_s)]
        # The point before comes along, as everything counts from it.
        before = min(first, 1)
        part = slice(every[first - before], every[end])
        starts = every[np.r_[first - before : first, first:end:stride]] - part.start
        weights = np.isfinite(rows.middle_v[part]) * (rows.counted_s[part] + 1e-6)

        def means(values: Floats) -> Floats:
            flat = known_means(values.reshape(len(values), -1), starts, weights)
            return flat.reshape(-1, *values.shape[1:])

        def summed(values: Floats) -> Floats:
            totals = means(np.cumsum(values, axis=0))
            return np.asarray(totals - totals[0])[before:]

        def steps(values: Floats) -> Floats:
            return np.diff(summed(values), prepend=0)

        each_h, counted_h = self._each_h[part], rows.counted_s[part] / 3600
        c_rate, shares = self._c_rate[part], self._steps.shares(part.stop)
        zero_h = counted_h * (c_rate == 0)
        # An unlogged current keeps its sign, so its error adds up over the whole run.
        run = np.cumsum(c_rate != 0)
        unlogged = (self._band / 2) ** 2 * zero_h * np.bincount(run, zero_h)[run]
        unlogged += np.minimum(GAP_C_RATE * (each_h - counted_h), 0.5) ** 2
        between = (SAMPLING_ERROR * np.diff(c_rate, prepend=c_rate[0]) * counted_h) ** 2
        charge, hours = steps(c_rate * counted_h), summed(each_h)
        excess_v = np.outer(self._ohm * rows.current_a[part], shares.excess)
        heat_c = np.nan_to_num(self._log.temperature_c[rows.source[part][starts]], nan=ROOM_C)
        logged_a, possible = balancing(self._log, rows, part, self._model.has_plateau)
        logged = logged_a / self._model.capacity_ah
        return Stretch(
            rows=slice(every[first], every[end]),
            time_s=means(rows.time_s[part])[before:],
            hours=hours,
            charge=charge,
            charge_variance=steps(between) + (COUNT_ERROR * charge) ** 2,
            unlogged_variance=steps(unlogged).clip(0),
            at_zero=steps(zero_h) / np.diff(hours, prepend=0).clip(1e-9),
            drives=means(self._drives[part])[before:],
            cold=arrhenius(ACTIVATION_K, heat_c.clip(-20, 60), ROOM_C)[before:],
            cell_v=means(rows.cell_v[part] - excess_v)[before:],
            excess_v=means(np.abs(excess_v))[before:],
            logged=means(logged)[before:],
            logged_charge=summed(logged * counted_h[:, None]),
            possible_h=summed(possible * each_h[:, None]),
            shares=shares,
        )
