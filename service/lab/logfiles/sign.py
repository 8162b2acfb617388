"""Which way the current flows. Evidence that is weak or conflicts leads to a question."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from drivers.arrays import Floats
from service.files.errors import InputError
from service.lab.logfiles.headings import Heading
from service.lab.logfiles.layouts import Layout
from service.lab.logfiles.options import ReadOptions
from service.lab.logfiles.response import CLEAR_STEP_V, STEP, Evidence, agreed_sign, from_voltage
from service.lab.logfiles.states import direction
from service.lab.logfiles.table import Table
from service.lab.logfiles.units import fold

_OWN_HEADING = re.compile(r"current_m?a")
_ASK = "give --positive charge or --positive discharge"


@dataclass(frozen=True)
class Meter:
    """What is known of a column of current, besides its values."""

    label: str
    heading: Heading
    layout: Layout | None
    options: ReadOptions

    @classmethod
    def of(cls, table: Table) -> Self:
        column = table.require("current")
        return cls(str(column), column.heading, table.header.layout, table.options)

    def __str__(self) -> str:
        return self.label


def charging_signs(
    meter: Meter,
    notes: list[str],
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats | None,
    states: Floats,
) -> Floats:
    """For each row, the factor that makes charging positive. `states` is from read_states."""
    flowing_a = np.nan_to_num(current_a)
    if not flowing_a.any():
        return np.ones_like(current_a)

    def response(signs: Floats | float) -> list[Evidence]:
        return [] if voltage_v is None else from_voltage(time_s, signs * current_a, voltage_v)

    unsigned = _is_unsigned(flowing_a)
    if unsigned and {1, -1} <= set(states[flowing_a != 0]):
        signs = np.where(states == 0, 1.0, np.where(current_a < 0, -states, states))
        against = [found for found in response(signs) if found.sign < 0 and found.weight > 2]
        if against and "state" not in meter.options.column:
            raise InputError(
                f"the state column and {against[0].source} disagree on the sign of {meter}; "
                "give --column state=HEADING to follow the states, or --column state=none"
            )
        notes.append("the current has no sign in the file and took it from the state column")
        return signs
    stated = _from_states(flowing_a, states)
    if unsigned and not stated and voltage_v is not None and meter.options.positive is None:
        _refuse_both_directions(current_a, voltage_v)
    return np.full_like(current_a, _decide(meter, notes, stated + response(1)))


def _decide(meter: Meter, notes: list[str], evidence: list[Evidence]) -> int:
    if given := meter.options.positive:
        sign = 1 if given == "charge" else -1
        if against := [found for found in evidence if found.sign != sign and found.weight > 1]:
            notes.append(f"--positive {given} was followed, against {against[0].source}")
        return sign
    if sum(found.weight for found in evidence) < 3:
        known = meter.layout and [
            Evidence(meter.layout.sign, f"the habit of {meter.layout.tool}", 2)
        ]
        evidence = known or evidence + _from_heading(meter)
    question = f"whether positive {meter} charges or discharges the cell"
    if rival := next((found for found in evidence if found.sign != evidence[0].sign), None):
        raise InputError(f"{evidence[0].source} and {rival.source} disagree on {question}; {_ASK}")
    if sum(found.weight for found in evidence) < 2:
        raise InputError(f"{'too little' if evidence else 'nothing'} shows {question}; {_ASK}")
    sign = evidence[0].sign
    if sign < 0 or not _is_own(meter):
        meaning = "charge" if sign > 0 else "discharge, so the sign was reversed"
        notes.append(f"judging by {evidence[0].source}, positive current is {meaning}")
    return sign


def _is_own(meter: Meter) -> bool:
    """The project's own format defines the sign, though other loggers use its heading too."""
    return _OWN_HEADING.fullmatch(fold(meter.heading.text)) is not None


def _from_heading(meter: Meter) -> list[Evidence]:
    words = meter.heading.words
    signs = {1} if _is_own(meter) else {direction(word) for word in words if "charg" in word}
    return [Evidence(signs.pop(), "its heading", 2)] if signs in ({1}, {-1}) else []


def _from_states(current_a: Floats, states: Floats) -> list[Evidence]:
    """A state that is the same at rest as under load tells of something else."""
    size_a = np.abs(current_a)
    if np.ptp(states) == 0 and (size_a[1:] <= 0.01 * size_a.max()).any():
        return []
    sign = agreed_sign(current_a * states)
    return [Evidence(sign, "the state column", 3)] if sign else []


def _is_unsigned(current_a: Floats) -> bool:
    return bool(current_a.min() >= -0.001 * current_a.max())


def _refuse_both_directions(current_a: Floats, voltage_v: Floats) -> None:
    """Leaving rest moves the voltage one way only, unless the file logs the current's size."""
    peak_a = np.nanmax(current_a)
    starts = (current_a[:-1] <= 0.01 * peak_a) & (current_a[1:] > STEP * peak_a)
    step_v = np.diff(voltage_v)[starts]
    rises, falls = (step_v > CLEAR_STEP_V).sum(), (step_v < -CLEAR_STEP_V).sum()
    if min(rises, falls) > max(0.2 * (rises + falls), rises + falls > 2):
        raise InputError(
            "the current is never negative, yet the voltage shows both charge and discharge; "
            "name the column that tells them apart with --column state=HEADING, "
            "or give --positive if the sign is right"
        )
