"""Which way the current flows, decided from evidence in the file."""

import re
from dataclasses import dataclass

import numpy as np

from drivers.arrays import Floats
from service.errors import InputError
from service.logs.table import Column, Table
from service.logs.units import fold

_DISCHARGING = re.compile(r"^d$|dis|dch|dsg|entlad|decharg|descarg|放电")
_CHARGING = re.compile(r"^c$|cha(?!n)|chg|chrg|lade|carg|充电")
_OWN_HEADING = re.compile(r"current_m?a")

_STEP = 0.1  # of the peak current; anything smaller may be noise
_CLEAR_STEP_V = 0.003
_CLEAR_TREND_V = 0.02
_MIN_AGREEMENT = 0.6  # four parts of the evidence for, to one against


@dataclass(frozen=True)
class Evidence:
    sign: int  # 1 if the file's positive current charges the cell, -1 if it discharges it
    source: str


def charging_current(
    table: Table, time_s: Floats, current_a: Floats, voltage_v: Floats | None, states: Floats
) -> Floats:
    """The current with charging positive. `states` is what read_states gave for the same rows."""
    if not current_a.any():
        return current_a
    if _is_unsigned(current_a) and {1, -1} <= set(states[np.abs(current_a) > 0]):
        table.notes.append("the current has no sign in the file and took it from the state column")
        return np.where(states == 0, current_a, np.abs(current_a) * states) + 0.0
    evidence = _from_states(current_a, states)
    if evidence is None and voltage_v is not None:
        evidence = _from_steps(current_a, voltage_v) or _from_trend(time_s, current_a, voltage_v)
        if table.options.positive is None and _is_unsigned(current_a):
            _refuse_both_directions(current_a, voltage_v)
    return _decide(table, table.require("current"), evidence) * current_a + 0.0  # never -0.0


def read_states(table: Table) -> Floats:
    """1 where a state column says charge, -1 where it says discharge, and otherwise 0."""
    for column in table.candidates("state"):
        meaning = {cell: _direction(fold(cell)) for cell in set(column.cells)}
        if any(meaning.values()):
            return np.array([meaning[cell] for cell in column.cells], dtype=np.float64)
    return np.zeros(len(table.rows))


def _direction(state: str) -> int:
    if _DISCHARGING.search(state):
        return -1
    return 1 if _CHARGING.search(state) else 0


def _decide(table: Table, column: Column, evidence: Evidence | None) -> int:
    if given := table.options.positive:
        sign = 1 if given == "charge" else -1
        if evidence and evidence.sign != sign:
            table.notes.append(f"--positive {given} was followed, against {evidence.source}")
        return sign
    if _OWN_HEADING.fullmatch(fold(column.heading.text)) and (not evidence or evidence.sign > 0):
        return 1  # the project's own format, which defines the sign
    evidence = evidence or _from_heading(column)
    if evidence is None:
        raise InputError(
            f"nothing shows whether positive {column} charges or discharges the cell; "
            "give --positive charge or --positive discharge"
        )
    meaning = "charge" if evidence.sign > 0 else "discharge, so the sign was reversed"
    table.notes.append(f"judging by {evidence.source}, positive current is {meaning}")
    return evidence.sign


def _from_heading(column: Column) -> Evidence | None:
    signs = {_direction(word) for word in column.heading.words if "charg" in word}
    return Evidence(signs.pop(), "its heading") if len(signs) == 1 else None


def _from_states(current_a: Floats, states: Floats) -> Evidence | None:
    return _agreement(current_a, states, "the state column")


def _from_steps(current_a: Floats, voltage_v: Floats) -> Evidence | None:
    """A cell's resistance makes its voltage step the same way as its charging current."""
    step_a, step_v = np.diff(current_a), np.diff(voltage_v)
    clear = (np.abs(step_a) > _STEP * np.abs(current_a).max()) & (np.abs(step_v) > _CLEAR_STEP_V)
    return _agreement(step_a[clear], step_v[clear], "the voltage's response to current steps")


def _from_trend(time_s: Floats, current_a: Floats, voltage_v: Floats) -> Evidence | None:
    """Under a steady current, the voltage rises as charge goes in."""
    charge_as = np.cumsum(current_a * np.diff(time_s, prepend=time_s[0]))
    marks = np.linspace(0, len(time_s) - 1, 11).astype(int)
    if np.ptp(voltage_v[marks]) < _CLEAR_TREND_V:
        return None
    return _agreement(np.diff(charge_as[marks]), np.diff(voltage_v[marks]), "the voltage's trend")


def _agreement(cause: Floats, effect: Floats, source: str) -> Evidence | None:
    votes = cause * effect
    if abs(votes.sum()) <= _MIN_AGREEMENT * np.abs(votes).sum():
        return None
    return Evidence(int(np.sign(votes.sum())), source)


def _is_unsigned(current_a: Floats) -> bool:
    return bool(current_a.min() >= -0.001 * current_a.max())


def _refuse_both_directions(current_a: Floats, voltage_v: Floats) -> None:
    """Leaving rest moves the voltage one way only, unless the file logs the current's size."""
    resting = current_a <= 0.01 * current_a.max()
    starts = resting[:-1] & (current_a[1:] > _STEP * current_a.max())
    step_v = np.diff(voltage_v)[starts]
    rises, falls = (step_v > _CLEAR_STEP_V).sum(), (step_v < -_CLEAR_STEP_V).sum()
    if min(rises, falls) > 0.2 * (rises + falls):
        raise InputError(
            "the current is never negative, yet the voltage shows both charge and discharge; "
            "name the column that tells them apart with --column state=HEADING, "
            "or give --positive if the sign is right"
        )
