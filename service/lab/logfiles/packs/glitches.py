"""Readings of the current that the cells' voltage shows to be false."""

import numpy as np

from drivers.arrays import Bools, Floats
from service.lab.logfiles.packs.series import runs
from service.lab.logfiles.response import STEP, in_step
from service.lab.logfiles.values import MOST_A

_LONGEST_DROP = 5  # rows
_LEAST_OHM = 0.0002  # of a large cell, for a log with no step to measure it by
_SEEN_V = 0.003  # a pause that would move the cells by less cannot be told from a drop
_SHARE = 0.4  # of the move that a true pause would bring
_SPIKE_A = 300.0
_SPIKE_V = 0.05


def spikes(current_a: Floats, voltage_v: Floats) -> Bools:
    """A few readings far beyond all others, of which the cells show nothing: error codes."""
    size_a = np.nan_to_num(np.abs(current_a))
    few = min(max(3, len(size_a) // 200), (len(size_a) - 1) // 4)
    odd: Bools = size_a > min(MOST_A, max(_SPIKE_A, 5 * np.sort(size_a)[-few - 1]))
    if odd.sum() > few:
        return np.zeros_like(odd)
    for start, end in runs(odd).tolist():
        if np.ptp(voltage_v[max(0, start - 1) : end + 1]) > _SPIKE_V:
            odd[start:end] = size_a[start:end] > MOST_A
    return odd


def without_drops(current_a: Floats, voltage_v: Floats, notes: list[str]) -> Floats:
    """The current with its lone zeros filled, where the voltage stays as it was under load."""
    found = runs(current_a == 0)
    found = found[(found[:, 0] > 0) & (found[:, 1] < len(current_a))]
    loaded = current_a[found[:, 0] - 1] * current_a[found[:, 1]] > 0
    found = found[loaded & (found[:, 1] - found[:, 0] <= _LONGEST_DROP)]
    if not found.size:
        return current_a
    sure_a = current_a.copy()
    for start, end in found.tolist():
        sure_a[start:end] = np.nan
    ohm = _resistance_ohm(sure_a, voltage_v)
    padded_v = np.pad(voltage_v, 2, mode="edge")
    mended_a, count = current_a.copy(), 0
    for start, end in found.tolist():
        before_a, after_a = current_a[start - 1], current_a[end]
        expected_v = ohm * min(abs(before_a), abs(after_a))
        # The cells may be read a row before or after the current.
        spans = (padded_v[start + lag : end + lag + 2] for lag in (1, 0, 2))
        if expected_v > _SEEN_V and all(_swing_v(span) < _SHARE * expected_v for span in spans):
            from_before, from_after = (
                np.abs(voltage_v[start:end] - voltage_v[row]) for row in (start - 1, end)
            )
            mended_a[start:end] = np.where(from_before <= from_after, before_a, after_a)
            count += end - start
    if count:
        notes.append(
            f"filled {count} lone zero(s) of the current from their neighbours, "
            "as the voltages show that the load went on"
        )
    return mended_a


def _swing_v(span_v: Floats) -> float:
    """How far the voltage goes beyond both ends of a span; NaN if that is unknown."""
    ends_v = span_v[[0, -1]]
    return float(np.maximum(span_v.max() - ends_v.max(), ends_v.min() - span_v.min()))


def _resistance_ohm(current_a: Floats, voltage_v: Floats) -> float:
    step_a, step_v = np.diff(current_a), np.diff(in_step(current_a, voltage_v))
    steps = (np.abs(step_a) > STEP * np.nanmax(np.abs(current_a))) & ~np.isnan(step_v)
    return abs(float(np.median(step_v[steps] / step_a[steps]))) if steps.any() else _LEAST_OHM
