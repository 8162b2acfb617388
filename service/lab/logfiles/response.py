"""What the voltage's response says of the sign of the current."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from drivers.arrays import Floats, Ints

STEP = 0.1  # of the peak current; anything smaller may be noise
CLEAR_STEP_V = 0.003

_CLEAR_TREND_V = 0.02
_HELD_V = 0.01  # a charger holds its limit as closely as this
_MOST_SAG_V = 0.3  # at a log's peak current
_MIN_AGREEMENT = 0.6  # four parts of the evidence for, to one against
_SETTLED_ROWS = 3  # a logger's first rows may be from before the cell was connected
_MANY_STEPS = 4
_PIECES = 10
_RESPONSE = "the voltage's response to current steps"
_MOST_LAG = 2  # rows
_MANY_ONSETS = 3
_CLEARLY = 1.5  # times the answer in the same row


@dataclass(frozen=True)
class Evidence:
    sign: int  # 1 if the file's positive current charges the cell, -1 if it discharges it
    source: str
    weight: int  # 1 needs support, 2 is enough, 3 overrules a heading, 4 overrules the trend


def from_voltage(time_s: Floats, current_a: Floats, voltage_v: Floats) -> list[Evidence]:
    """The voltage is one cell's. Either is NaN where unknown, as the current is after a gap."""
    if np.isnan(voltage_v).all():
        return []
    steps = _from_steps(current_a, in_step(current_a, voltage_v))
    if (broadly := _around_onsets(current_a, voltage_v)) and not steps:
        steps = Evidence(broadly, _RESPONSE, 2)
    elif steps and broadly == -steps.sign:
        steps = None
    if steps and steps.weight == 4:
        return [steps]
    return [found for found in (steps, _from_trend(time_s, current_a, voltage_v)) if found]


def likeness(current_a: Floats, voltage_v: Floats) -> float:
    """How closely the steps of the two go together, either way, from 0 to 1."""
    step_a, step_v = np.nan_to_num(np.diff(current_a)), np.nan_to_num(np.diff(voltage_v))
    if len(moved_v := np.abs(step_v[step_v != 0])) > _MANY_STEPS:
        most_v = np.sort(moved_v)[-2]  # no one step may outweigh the rest
        step_v = np.clip(step_v, -most_v, most_v)
    size = np.sqrt((step_a @ step_a) * (step_v @ step_v))
    return float(abs(step_a @ step_v) / size) if size else 0.0


def in_step(current_a: Floats, voltage_v: Floats) -> Floats:
    """The voltage, moved by a row or two if a BMS clearly reads it before or after the current."""
    if len(onsets := _onsets(current_a)) < _MANY_ONSETS:
        return voltage_v
    padded_v = np.pad(voltage_v, _MOST_LAG, constant_values=np.nan)
    moved = sliding_window_view(padded_v, len(voltage_v))
    step_v = np.nan_to_num(moved[:, onsets + 1] - moved[:, onsets])
    step_v *= np.sign(np.diff(current_a)[onsets])
    answers_v = np.abs(np.median(step_v, axis=1))
    best = int(answers_v.argmax())
    clear = answers_v[best] > max(CLEAR_STEP_V, _CLEARLY * answers_v[_MOST_LAG])
    clear = clear and agreed_sign(step_v[best])
    return np.asarray(moved[best]) if clear else voltage_v


def agreed_sign(votes: Floats) -> int:
    """1 or -1, or 0 if the votes are divided."""
    clear = abs(votes.sum()) > _MIN_AGREEMENT * np.abs(votes).sum()
    return int(np.sign(votes.sum())) if clear else 0


def _onsets(current_a: Floats) -> Ints:
    """Only a rising load tells, as a load often ends because of what the voltage has just done."""
    size_a = np.abs(current_a)
    return np.flatnonzero(np.diff(size_a) > STEP * np.nanmax(size_a))


def _around_onsets(current_a: Floats, voltage_v: Floats) -> int:
    """A lag that varies spoils single steps, but not the change over several rows around them."""
    onsets = _onsets(current_a)
    before, after = np.clip([onsets - _MOST_LAG, onsets + 1 + _MOST_LAG], 0, len(current_a) - 1)
    move_a, move_v = (values[after] - values[before] for values in (current_a, voltage_v))
    clear = (np.abs(move_a) > STEP * np.nanmax(np.abs(current_a))) & (np.abs(move_v) > CLEAR_STEP_V)
    return agreed_sign((move_a * move_v)[clear]) if clear.sum() >= _MANY_ONSETS else 0


def _from_steps(current_a: Floats, voltage_v: Floats) -> Evidence | None:
    """A cell's resistance makes its voltage step the same way as its charging current."""
    step_a, step_v = np.diff(current_a), np.diff(voltage_v)
    size_a = np.abs(current_a)
    clear = (np.abs(step_a) > STEP * np.nanmax(size_a)) & (np.abs(step_v) > CLEAR_STEP_V)
    # Where a charger reaches its voltage limit, the current falls because the voltage rose.
    limit_v = np.where(step_v > 0, np.nanmax(voltage_v), np.nanmin(voltage_v))
    tapers = (np.diff(size_a) < 0) & (current_a[1:] * current_a[:-1] > 0)
    tapers &= size_a[1:] > 0.01 * np.nanmax(size_a)
    steps = np.flatnonzero(clear & ~(tapers & (np.abs(voltage_v[1:] - limit_v) < _HELD_V)))
    votes = step_a[steps] * step_v[steps]
    if len(votes) > _MANY_STEPS:  # one odd step must not outvote the rest
        most = np.sort(np.abs(votes))[-3]
        votes = np.clip(votes, -most, most)
    if not (sign := agreed_sign(votes)):
        return None
    backing = steps[sign * votes > 0]
    if len(backing) >= _MANY_STEPS:
        weight = 4
    else:
        weight = 3 if len(backing) > 1 else 2 if backing[0] + 1 >= _SETTLED_ROWS else 1
    return Evidence(sign, _RESPONSE, weight)


def _from_trend(time_s: Floats, current_a: Floats, voltage_v: Floats) -> Evidence | None:
    """Under a steady current, the voltage rises as charge goes in."""
    peak_a = np.nanmax(np.abs(current_a))
    step_a = np.diff(current_a)
    steady = (np.abs(step_a) <= STEP * peak_a) & ~np.isnan(np.diff(voltage_v))
    steps = np.where(steady, [current_a[1:] * np.diff(time_s), step_a, np.diff(voltage_v)], 0)
    moved_as = np.cumsum(np.abs(steps[0]))
    if not moved_as[-1]:
        return None
    starts = np.searchsorted(moved_as, moved_as[-1] * np.arange(_PIECES) / _PIECES, side="right")
    loaded = np.abs(current_a[1:]) > 0.01 * peak_a  # what follows a load is only its echo
    charge_as, change_a, change_v = np.add.reduceat(
        np.where(loaded, steps, 0), np.unique(starts), axis=1
    )
    # A current that fades takes its sag with it, and that can outweigh the charge.
    doubtful = (charge_as * change_a < 0) & (
        np.abs(change_v) < _MOST_SAG_V * np.abs(change_a) / peak_a
    )
    votes_v = (np.sign(charge_as) * change_v)[~doubtful]
    if abs(votes_v.sum()) < _CLEAR_TREND_V or not (sign := agreed_sign(votes_v)):
        return None
    return Evidence(sign, "the voltage's trend", 2)
